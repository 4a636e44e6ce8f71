"""Writes HYDRUS-1D projects, laid out as chapter 12 of its manual (version 4.17) has them."""

import numpy as np

SWITCHES = "lWat lChem lTemp lSink lRoot lShort lWDep lScreen lVariabBC lEquil lInverse"
LATER = "lSnow lHP1 lMeteo lVapor lActiveU lFluxes lIrrig"
OTHER_SWITCHES = ("TopInf", "WLayer", "BotInf", "qGWLF", "FreeD", "SeepF", "qDrain")
REACTIONS = "Ks Nu Beta Henry SnkL1 SnkS1 SnkG1 SnkL1' SnkS1' SnkG1' SnkL0 SnkS0 SnkG0 Alfa"
WEATHER = "tAtm Prec rSoil rRoot hCritA rB hB hT tTop tBot Ampl cTop cBot"
FURTHER = {1: " thm tha thk Kk", 6: " thrIm thsIm Omega", 7: " thrIm thsIm AlfaIm nIm Omega"}
# A saturated column of 20 cm, through which 6 cm/d flow. What is not here is 0.
DEFAULTS = {"lWat": 1, "lEquil": 1, "NMat": 1, "NLay": 1, "CosAlpha": 1, "KodTop": 1, "KodBot": 1}
DEFAULTS |= {"thr": 0.05, "ths": 0.4, "Alfa": 0.02, "n": 2, "Ks": 6, "l": 0.5, "tMax": 2, "MPL": 1}
DEFAULTS |= {"Bulk": 1.6, "DisperL": 1, "Frac": 1, "kTop": -1, "tPulse": 1e9, "OmegaC": 1}
DEFAULTS |= {"P0": -10, "P2H": -300, "P2L": -900, "P3": -8000, "r2H": 0.5, "r2L": 0.1, "POptm": -25}


def record(names, given, label=True):
    def word(name):
        value = given.get(name, 0)
        is_switch = (name[0] == "l" and name not in ("l", "lFr")) or name in OTHER_SWITCHES
        return "ft"[value] if is_switch else f"{value:.10g}"

    return [names] * label + [" ".join(map(word, names.split()))]


def write(folder, *, version=4, depth=20, nodes=101, h=0, Mat=1, Beta=0, Conc=0, **keys):
    """Profiles are numbers, or functions of the depth. `solutes`, `soils`, `weather` hold rows."""
    solutes, weather = keys.pop("solutes", []), keys.pop("weather", [])
    soils = keys.pop("soils", [{}])
    keys = DEFAULTS | {"lChem": bool(solutes), "NS": len(solutes), "NMat": len(soils)} | keys
    first = [f"Pcp_File_Version={version}"] * (version > 2)

    def line(names, is_there=True):
        return record(names, keys) * bool(is_there)

    def by_soil(names, own):
        # Ks and Alfa name a solute's coefficients too.
        rows = [own if names == REACTIONS else own | soil for soil in soils]
        rows = [record(names, row, label=False)[0] for row in rows]
        return [names, *rows]

    text = [*first, "*** BLOCK A ***", "Heading", keys.get("title", "A column"), "Units"]
    text += ["cm", "days", "mmol", *line(SWITCHES), *line(LATER, version > 2)]
    text += [*line("NMat NLay CosAlpha"), "*** BLOCK B ***", *line("MaxIt TolTh TolH")]
    text += line("TopInf WLayer KodTop lInitW") + line(
        "BotInf qGWLF FreeD SeepF KodBot qDrain" + " hSeep" * (version == 4)
    )
    text += line("rTop rBot rRoot", "rTop" in keys) + line("GWL0L Aqh Bqh", keys.get("qGWLF"))
    if keys.get("qDrain"):
        text += line("iPosDr") + line("zBotDr rSpacing Entres") + line("BaseGW KhTop WetPer")
    text += line("Node Pressure Irrig_rate Duration Lag_period", keys.get("lIrrig"))
    text += [*line("hTab1 hTabN"), *line("iModel iHyst")]
    text += by_soil("thr ths Alfa n Ks l" + FURTHER.get(keys.get("iModel"), ""), keys)
    if keys.get("iModel") == 8:
        text += by_soil("thrFr thsFr AlfaFr nFr KsFr lFr W beta gamma a Ka", keys) + line("qTop")
    text += ["*** BLOCK C ***", *line("dt dtMin dtMax dMul dMul2 ItMin ItMax MPL")]
    text += line("tInit tMax") + line("lPrintD nPrintSteps tPrintInterval lEnter", version > 2)
    text += ["TPrint", " ".join(map(str, keys.get("TPrint", [keys["tMax"]])))]
    if keys.get("lRoot"):
        text += ["*** BLOCK D ***", *line("iRootIn", version == 4)]
        text += line("iRFak tRMin tRMed tRHarv xRMin xRMed xRMax")
    if keys.get("lTemp"):
        text += ["*** BLOCK E ***", *by_soil("Qn Qo Disper. B1 B2 B3 Cn Co Cw", keys)]
        text += line("tAmpl tPeriod Campbell MeltConst") + line("kTopT TTop kBotT TBot")
    if solutes:
        scheme = "Epsi lUpW lArtD lTDep cTolA cTolR MaxItC PeCr NS lTort"
        text += ["*** BLOCK F ***", *line(scheme + " iBacter lFiltr" * (version > 2))]
        text += line("iNonEqul lWatDep lDualNEq lInitM lInitEq lMoldrup", version == 4)
        text += by_soil("Bulk DisperL Frac ThImob", keys)
        for solute in solutes:
            text += record("DifW DifG", solute) + by_soil(REACTIONS, {"Beta": 1} | solute)
        tops = [solute.get("SolTop", 0) for solute in solutes]
        text += ["kTop SolTop kBot SolBot", " ".join(map(str, [keys["kTop"], *tops, 0, *tops]))]
        text += line("tPulse")
    if keys.get("lSink"):
        text += ["*** BLOCK G ***", *line("iMoSink" + " cRootMax" * len(solutes) + " OmegaC")]
        feddes = line("P0 P2H P2L P3 r2H r2L") + line("POptm")
        text += (line("h50 P3") if keys.get("iMoSink") else feddes) + line("lSolRed", solutes)
        text += line("lSolAdd", keys.get("lSolRed")) + line("aOsm", keys.get("lSolRed"))
        text += line("OmegaS SPot KM cMin lOmegaW", keys.get("lActiveU"))
    files = {"SELECTOR.IN": [*text, "*** END OF INPUT FILE ***"]}

    rows = []
    for number, x in enumerate(np.linspace(0, depth, nodes), start=1):
        head, soil, roots, c = (v(x) if callable(v) else v for v in (h, Mat, Beta, Conc))
        rows.append(f"{number} {-x:.7e} {head:.7e} {soil} 1 {roots:.7e} 1 1 1 20")
        rows[-1] += f" {c}" * len(solutes)
    observed = keys.get("observed", [])
    files["PROFILE.DAT"] = [*first, "0", f"{nodes} 0 {len(solutes)} x h Mat Lay Beta", *rows]
    files["PROFILE.DAT"] += [str(len(observed)), " ".join(map(str, observed))]
    if weather:
        text = [*first, "*** BLOCK I ***", "MaxAL", str(len(weather))]
        text += line("lDailyVar lSinusVar lLAI", version == 4) + line("hCritS") + [WEATHER]
        text += [record(WEATHER, {"hCritA": 1e4} | row, label=False)[0] for row in weather]
        files["ATMOSPH.IN"] = [*text, "end"]
    if keys.get("lMeteo"):
        text = [*first, "*** METEO ***", *line("MeteoRecords Radiation Penman-Hargreaves")]
        text += line("lEnBal lDaily") + line("Latitude Altitude") + 3 * line("a b")
        text += line("WindHeight TempHeight") + line("iCrop SunShine RelativeHum") + line("Albedo")
        day = record("tMax Rad TMax TMin RHMean Wind SunHours", keys)
        files["METEO.IN"] = [*text, "Daily values", "Units", *day, "end"]
    folder.mkdir(parents=True)
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder
