"""Seeds for the readers of MGF, MSP and raw TSI data."""

MGF = (
    b"COM=test\nCHARGE=1-\nBEGIN IONS\nTITLE=a\nMSLEVEL=2\nPEPMASS=90 1 1+\n39.02 50\n62.1 9 1+\nEND IONS\n"
    b"# comment\nBEGIN IONS\nIONMODE=negative\nTIME=2024-01-02 03:04:05\nDA_UM=0.5\n22,99 7,5\nEND IONS\n"
)

SEEDS = {"mgf": [("a.mgf", MGF)]}
