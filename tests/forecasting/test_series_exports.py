"""Made-up values, in the layouts of operators' exports, across both changes of the clocks."""

from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from aaopf.forecasting.series import read_actuals, read_forecasts, timed_rows

LOAD = {"load": inf}
BERLIN, CHICAGO, NEW_YORK = "Europe/Berlin", "America/Chicago", "America/New_York"
CHANGES = {"Europe": ("2024-03-31", "2024-10-27"), "America": ("2024-03-10", "2024-11-03")}


class Layout(NamedTuple):
    """A row is formatted with the fields of `cells`, and may be several lines."""

    header: str
    row: str
    forecast: str
    actual: str
    zone: str
    minutes: int = 60
    names_zone: bool = False
    footer: str = ""


def cells(start, step, forecast, actual):
    end, hours = start + step, step / pd.Timedelta(hours=1)
    is_again = start.fold == 1
    german = str.maketrans(",.", ".,")
    return {
        "s": start,
        "e": end,
        "us": start.tz_convert("UTC"),
        "ue": end.tz_convert("UTC"),
        "old": start.tz_localize(None) + step,  # the end, on the clock of the start
        "he": start.hour + 1,
        "n": (start - start.normalize()) // step + 1,
        "quarter": start.minute // 15 + 1,
        "ampm": f"{end.hour % 12 or 12} {'a' if end.hour < 12 else 'p'}.m.",
        "flag": "NY"[is_again],
        "dst": " DST" * is_again,
        "x": "X" * is_again,
        "pumps": f"{start.hour * 90:,}".translate(german),
        "f": forecast,
        "a": actual,
        "f_mwh": forecast * hours,
        "a_mwh": actual * hours,
        "f_de": f"{forecast * hours:,.9g}".translate(german),
        "a_de": f"{actual * hours:,.9g}".translate(german),
    }


LAYOUTS = {
    "ENTSO-E load": Layout(
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU",'
        '"Actual Total Load [MW] - BZN|DE-LU"',
        '"{s:%d.%m.%Y %H:%M} - {old:%d.%m.%Y %H:%M}","{f}","{a}"',
        "Day-ahead Total Load Forecast [MW] - BZN|DE-LU",
        "Actual Total Load",
        *(BERLIN, 15, True),
    ),
    "ENTSO-E with seasons": Layout(
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"',
        '"{s:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S (%Z)}","BZN|FR","{a}","{f}"',
        *("Day-ahead Total Load Forecast (MW)", "Actual Total Load (MW)", BERLIN, 15, True),
    ),
    "ENTSO-E by type": Layout(
        "MTU (UTC),Area,Production Type,Day-ahead (MW),Generation (MW)",
        "{us:%d/%m/%Y %H:%M} - {ue:%d/%m/%Y %H:%M},BZN|FR,Solar,n/e,7\n"
        "{us:%d/%m/%Y %H:%M} - {ue:%d/%m/%Y %H:%M},BZN|FR,Wind Onshore,{f},{a}",
        *("Wind Onshore: Day-ahead (MW)", "Wind Onshore: Generation", BERLIN, 60, True),
    ),
    "ENTSO-E's library": Layout(
        "DateTime(UTC)\tResolutionCode\tMapCode\tTotalLoad[MW]\tForecast[MW]\tUpdateTime(UTC)",
        "{us:%F %T}.000\tPT60M\tFR\t{a}\t{f}\t2024-12-01 09:31:02\n"
        "{us:%F %T}.000\tPT60M\tBE\t9\t8\t2024-12-01 09:31:02",
        *("FR: Forecast[MW]", "FR: TotalLoad[MW]", BERLIN, 60, True),
    ),
    "SMARD": Layout(
        "\ufeffDatum von;Datum bis;Netzlast [MWh] Originalauflösungen;"
        "Prognose [MWh] Originalauflösungen;Kernenergie [MWh] Originalauflösungen",
        "{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{a_de};{f_de};-",
        *("Prognose", "Netzlast [MWh] Originalauflösungen", BERLIN, 15),
    ),
    "SMARD by date": Layout(
        "Datum;Anfang;Ende;Gesamt (Netzlast) [MWh] Berechnete Auflösungen;"
        "Prognose[MWh];Pumpen[MWh]",
        "{s:%d.%m.%Y;%H:%M};{e:%H:%M};{a_de};{f_de};{pumps}",
        *("Prognose[MWh]", "Gesamt (Netzlast)", BERLIN),
    ),
    "SMARD in English": Layout(
        "Start date;End date;grid load [MWh] Original resolutions;forecast [MWh]",
        "{s:%b} {s.day}, {s:%Y %I:%M %p};{e:%b} {e.day}, {e:%Y %I:%M %p};{a_mwh:,.2f};{f_mwh:,.2f}",
        *("forecast", "grid load", BERLIN, 15),
    ),
    "Netztransparenz": Layout(
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Prognose (MW);Ist (MW)",
        "{s:%d.%m.%Y;%H:%M;%Z};{e:%H:%M;%Z};{f};{a}",
        *("Prognose", "Ist", BERLIN, 15, True),
    ),
    "Amprion": Layout(
        "Datum;Uhrzeit;8:00 Uhr Prognose [MW];Online Hochrechnung [MW]",
        "{s:%d.%m.%Y;%H:%M} - {old:%H:%M};{f};{a}",
        *("8:00 Uhr Prognose [MW]", "Online Hochrechnung [MW]", BERLIN, 15),
    ),
    "Elia": Layout(
        "Datetime;Resolution code;Offshore/onshore;Region;Measured & Upscaled;Day-ahead 6PM",
        "{s:%FT%T%z};PT15M;Onshore;Flanders;{a};{f}\n{s:%FT%T%z};PT15M;Onshore;Wallonia;1;2\n"
        "{s:%FT%T%z};PT15M;Offshore;Flanders;3;4",
        "Onshore: Flanders: Day-ahead 6PM",
        "Flanders: Onshore: Measured & Upscaled",
        *(BERLIN, 15, True),
    ),
    "RTE": Layout(
        "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tCorse",
        "France\tDonnées définitives\t{s:%F\t%H:%M}\t{a}\t{f}\tND\t",
        *("Prévision J-1", "Consommation", "Europe/Paris", 30),
        footer="RTE ne pourra être tenu responsable de l'usage qui pourrait être fait des données",
    ),
    "Energinet": Layout(
        "HourUTC;HourDK;PriceArea;Forecast_MWh;GrossConsumptionMWh",
        "{us:%F %H:%M};{s:%F %H:%M};DK1;{f},000;{a},000",
        *("Forecast_MWh", "GrossConsumptionMWh", BERLIN, 60, True),
    ),
    "Fingrid": Layout(
        '"startTime";"endTime";"Forecast";"Consumption"',
        '"{us:%FT%T}.000Z";"{ue:%FT%T}.000Z";{f};{a}',
        *("Forecast", "Consumption", "Europe/Helsinki", 15, True),
    ),
    "Energy-Charts": Layout(
        "Date (GMT+1),Forecast,Load\n,Power (MW),Power (MW)",
        "{s:%FT%H:%M%z},{f},{a}",
        *("Forecast", "Load", BERLIN, 15, True),
    ),
    "Open Power System Data": Layout(
        "utc_timestamp,cet_cest_timestamp,DE_load_actual,DE_load_forecast",
        "{us:%FT%TZ},{s:%FT%T%z},{a},{f}",
        *("DE_load_forecast", "DE_load_actual", BERLIN, 60, True),
    ),
    "NESO": Layout(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,FORECAST",
        "{s:%d-%b-%Y},{n},{a},{f}",
        *("FORECAST", "ND", "Europe/London", 30),
    ),
    "Elexon": Layout(
        "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,Demand,Forecast",
        "INDO,{ue:%FT%TZ},{us:%FT%TZ},{s:%F},{n},{a},{f}",
        *("Forecast", "Demand", "Europe/London", 30, True),
    ),
    "EIA-930": Layout(
        '"Balancing Authority","Data Date","Hour Number","Local Time at End of Hour",'
        '"UTC Time at End of Hour","Demand Forecast (MW)","Demand (MW)","Demand (MW) (Adjusted)"',
        'ERCO,{s:%m/%d/%Y},{n},{e:%m/%d/%Y %I:%M:%S %p},{ue:%m/%d/%Y %I:%M:%S %p},"{f:,}","{a:,}",1'
        "\nSWPP,{s:%m/%d/%Y},{n},{e:%m/%d/%Y %I:%M:%S %p},{ue:%m/%d/%Y %I:%M:%S %p},5,6,7",
        *("ERCO: Demand Forecast (MW)", "ERCO: Demand (MW)", CHICAGO, 60, True),
    ),
    "EIA's grid monitor": Layout(
        "Region Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)",
        "NY,{e.month}/{e.day}/{e.year} {ampm} {e:%Z},{a},{f}",
        *("Demand Forecast (MWh)", "Demand (MWh)", NEW_YORK, 60, True),
    ),
    "EIA's workbook": Layout(
        "BA,UTC time,Local date,Hour,Local time,Time zone,Demand forecast,Demand",
        "ERCO,{ue:%F %T},{s:%F},{n},{e:%F %T},Central,{f},{a}",
        *("Demand forecast", "Demand", CHICAGO, 60, True),
    ),
    "ERCOT's load": Layout(
        "Hour Ending,FORECAST,ERCOT",
        '{s:%m/%d/%Y} {he:02}:00{dst},"{f:,.2f}","{a:,.2f}"',
        *("FORECAST", "ERCOT", CHICAGO),
    ),
    "ERCOT by day": Layout(
        "OperDay,HourEnding,FORECAST,TOTAL,DSTFlag",
        "{s:%m/%d/%Y},{he:02}:00,{f},{a},{flag}",
        *("FORECAST", "TOTAL", CHICAGO),
    ),
    "ERCOT's wind": Layout(
        "DELIVERY_DATE,HOUR_ENDING,SYSTEM_WIDE_GEN,STWPF_SYSTEM_WIDE,DSTFlag",
        "{s:%m/%d/%Y},{he},{a},{f},{flag}",
        *("STWPF_SYSTEM_WIDE", "SYSTEM_WIDE_GEN", CHICAGO),
    ),
    "ERCOT by quarter": Layout(
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Forecast,Load",
        "{s:%m/%d/%Y},{he},{quarter},{flag},{f},{a}",
        *("Forecast", "Load", CHICAGO, 15),
    ),
    "PJM": Layout(
        "datetime_beginning_utc,datetime_beginning_ept,zone,forecast_load_mw,mw,is_verified",
        "{us:%m/%d/%Y %I:%M:%S %p},{s:%m/%d/%Y %I:%M:%S %p},AE,{f},{a},True",
        *("forecast_load_mw", "mw", NEW_YORK, 60, True),
    ),
    "NYISO": Layout(
        '"Time Stamp","Time Zone","Name","PTID","Forecast","Integrated Load"',
        '"{s:%m/%d/%Y %T}","{s:%Z}","CAPITL",61757,{f},{a}\n'
        '"{s:%m/%d/%Y %T}","{s:%Z}","N.Y.C.",61761,1,2',
        *("CAPITL: Forecast", "CAPITL: Integrated Load", NEW_YORK, 60, True),
    ),
    "CAISO": Layout(
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,POS,MW",
        "{us:%FT%T}-00:00,{ue:%FT%T}-00:00,{s:%F},{n},0,DAM,1.8,{f}\n"
        "{us:%FT%T}-00:00,{ue:%FT%T}-00:00,{s:%F},{n},0,ACTUAL,3.8,{a}",
        *("DAM: MW", "ACTUAL: MW", "America/Los_Angeles", 60, True),
    ),
    "SPP": Layout(
        "Interval,GMTIntervalEnd,MTLF,Averaged_Actual",
        "{e:%m/%d/%Y %T},{ue:%m/%d/%Y %T},{f},{a}",
        *("MTLF", "Averaged_Actual", CHICAGO, 60, True),
    ),
    "ISO New England": Layout(
        '"C","Hourly System Demand"\n"C","Report generated 12/01/2024 09:00:00 EST"\n'
        '"H","Date","Hour Ending","Forecast","Total Load"\n"H","Date","HE","MWh","MWh"',
        '"D","{s:%m/%d/%Y}","{he:02}{x}",{f},{a}',
        *("Forecast", "Total Load", NEW_YORK),
        footer='"T","671 lines"',
    ),
    "gridstatus": Layout(
        ",Time,Interval Start,Interval End,Load,Load Forecast",
        "{n},{s},{s},{e},{a},{f}",
        *("Load Forecast", "Load", CHICAGO, 60, True),
    ),
    "AEMO": Layout(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,FORECAST,PERIODTYPE",
        "QLD1,{e:%Y/%m/%d %T},{a},{f},TRADE",
        *("FORECAST", "TOTALDEMAND", "Australia/Brisbane", 30),
    ),
    "IESO": Layout(
        "\\\\Hourly Demand Report,,,\n\\\\Created at 2024-12-01 08:00:12,,,\n\\\\For 2024,,,\n"
        "Date,Hour,Forecast,Ontario Demand",
        "{s:%F},{he},{f},{a}",
        *("Forecast", "Ontario Demand", "Etc/GMT+5"),
    ),
}


def exported(layout, change):
    """The text of two days up to a change of the clocks, with their times and their MW."""
    day = pd.Timestamp(CHANGES.get(layout.zone.partition("/")[0], CHANGES["Europe"])[change])
    step = pd.Timedelta(minutes=layout.minutes)
    first, last = ((day + pd.Timedelta(days=k)).tz_localize(layout.zone) for k in (-1, 1))
    starts = pd.date_range(first, last, freq=step, inclusive="left")
    random = np.random.default_rng(0)
    forecast = random.integers(30_000, 60_000, len(starts))
    actual = forecast + random.integers(-900, 900, len(starts))
    rows = zip(starts, forecast.tolist(), actual.tolist(), strict=True)
    lines = [layout.row.format(**cells(start, step, *mw)) for start, *mw in rows]
    return "\n".join([layout.header, *lines, layout.footer]), starts, forecast, actual


@pytest.mark.parametrize("change", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_one_export_gives_forecasts_and_actuals(write, monkeypatch, name, change):
    layout = LAYOUTS[name]
    text, starts, forecast, actual = exported(layout, change)
    path, zone = write("export.csv", text), None if layout.names_zone else layout.zone
    order = "month-first" if layout.zone.startswith("America") else None
    expected = read_forecasts(path, LOAD, order, zone, {"load": layout.forecast})
    monkeypatch.setattr(timed_rows, "_LARGE", 0)  # the parser of large files
    happened = read_actuals(path, expected, LOAD, order, zone, {"load": layout.actual})
    assert expected.times.instants.tolist() == starts.as_unit("s").asi8.tolist()
    assert expected.values[:, 0] == pytest.approx(forecast)
    assert happened.values[:, 0] == pytest.approx(actual)
