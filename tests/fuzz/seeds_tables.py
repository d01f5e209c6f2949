"""Small tables, and ICARTT and NASA Ames files."""


def ames_text(
    variables, records, *, separator=" ", independent="TIME (UT SECONDS)", auxiliary=(), source="AMS"
):
    """A variable is its name, scale factor and fill value."""

    def declared(group):
        names, scales, fills = zip(*group, strict=True)
        return [str(len(group)), separator.join(map(str, scales)), separator.join(map(str, fills)), *names]

    dates = separator.join(["2020", "01", "02", "2020", "03", "04"])
    lines = [
        "Name",
        "Lab",
        source,
        "Mission",
        f"1{separator}1",
        dates,
        "0",
        independent,
        *declared(variables),
    ]
    lines += [*(declared(auxiliary) if auxiliary else ()), "0", "1", "LLOD_FLAG: -8888"]
    first = f"{len(lines) + 1}{separator}{1010 if auxiliary else 1001}"
    return "\n".join([first, *lines, *records, ""])


ICARTT = ames_text(
    [("Dva, nm", 1, -999), ("mz1, ug", 0.5, -9999), ("mz2, ug", 10, -9999)],
    ["36000, -999, -9999, -9999", "36001, 200, 3, -0.2", "86400, 300, -8888, 3"],
    separator=", ",
    independent="Time_Start, s",
)
PALMS = ames_text(
    [(name, 1.0, "9.9E29") for name in ("TOTION (electrons)", "MS1 (fraction)", "MS2 (fraction)")],
    ["60000 0.5", "1200", "0.25 0.75", "60001", "9.9E29", "900 9.9E29", "1"],
    auxiliary=[("AeroDiam (um)", 1.0, "9.9E29")],
    source="PALMS Negative Ion Data",
)
TABLES = {
    "wide.csv": (
        "id,time,size,-62,23,39\na,13/01/2024 15:04:05,0.5,0,12.5,0\nb,14/01/2024 3:04 PM,0.7,1,0,-9999\n"
    ),
    "dates.csv": (
        "Date;Time;Times (s);mz1;mz2\n02/01/24;10:00;45304,6;1,5;0\n03/01/24;11:00:01+01:00;45304,7;0;2\n"
    ),
    "long.csv": (
        "particle,time,polarity,mz,area\n1,2024-01-02T03:04,+,22.9,5\n1,,neg,62.1,2\n2,Jan 3 2024,+,39,4\n"
    ),
    "turned.csv": "m/z,a,,c\nsize,1,2,3\n12,1,7,0\n23,2,6,1\n",
    "named.csv": (
        "# a,b\n# ,1,2\nTitle,x\nTime [Sec],Rh (cts),Rh (fg),m33.03\n0.1,2,4,0\n0.2,0,0,1\nPrinted: now\n"
    ),
    "bare.txt": "".join(f"{k / 10} {k % 2} {k % 3}\n" for k in range(10)),
}

SEEDS = {
    "csv": [(name, text.encode()) for name, text in TABLES.items()],
    "icartt": [("flight.ict", ICARTT.encode()), ("palms.txt", PALMS.encode())],
}
