"""Seeds for the readers of MGF, MSP and raw TSI data."""

from tests.io.readers.peaks.writers import trace, tsi_files

MGF = (
    b"COM=test\nCHARGE=1-\nBEGIN IONS\nTITLE=a\nMSLEVEL=2\nPEPMASS=90 1 1+\n39.02 50\n62.1 9 1+\nEND IONS\n"
    b"# comment\nBEGIN IONS\nIONMODE=negative\nTIME=2024-01-02 03:04:05\nDA_UM=0.5\n22,99 7,5\nEND IONS\n"
)
MSP = (
    b'Name: a\nComments: "ms level=MS2" "ionization mode=negative"\nNum Peaks: 3\n12 1;24 2\n39.5 7 "K+"\n\n'
    b"NAME: b\nSynon: c\nSynon: d\nPrecursor_type: [M+H]+\nNum peaks: 2\n(23,5) (39,6)\n"
)
TRACE = trace({50: 90, 51: 30}, {70: 40}, n_points=100)
TSI = tsi_files([TRACE, TRACE])
# Under another name than the .par file's, the .set file is found only through that file's text.
TSI["e/first.par"] = TSI.pop("e/e.par")
TSI_PARTS = ("e/first.par", "e/e.set", "a.cal", "a.noz", "e/2.amz")

SEEDS = {
    "mgf": [("a.mgf", MGF)],
    "msp": [("a.msp", MSP)],
    "tsi": [*((file, TSI[file]) for file in TSI_PARTS), ("e/2.amz", TRACE)],
}
COMPANIONS = {"tsi": list(TSI.items())}
ENTRIES = {"tsi": "e/first.par"}
