import logging

import h5py
import numpy as np

import fasc_gpu


def test_a_note_says_which_files_it_counts_in(tmp_path, caplog):
    spectrum = "BEGIN IONS\n39 5\nEND IONS\n"
    for name, n_spectra in (("a", 2), ("b", 2), ("c", 3)):
        (tmp_path / f"{name}.mgf").write_text(spectrum * n_spectra)
    with caplog.at_level(logging.INFO, "fasc_gpu"):
        fasc_gpu.read(tmp_path)
    notes = [note for note in caplog.messages if "no polarity" in note]
    assert [(note[0], note.rpartition("(")[2]) for note in notes] == [
        ("2", "in each of 2 files)"),
        ("3", f"in {tmp_path / 'c.mgf'})"),
    ]


def test_a_link_in_an_hdf5_file_is_named(tmp_path, caplog):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spectra"], file["more"] = np.eye(9, 3), h5py.ExternalLink("b.h5", "spectra")
    with caplog.at_level(logging.INFO, "fasc_gpu"):
        assert fasc_gpu.read(tmp_path / "a.h5").spectra.shape == (9, 3)
    assert "left out, as links are not followed: 'more'" in caplog.messages
