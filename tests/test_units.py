"""Units as modellers write them, against the real UDUNITS."""

import ctypes
import math
import subprocess

import pytest
from bmi_models import item

FOOT, YEAR = 0.3048, 3.15569259747e7
VALUE = 20

# From, to, and what 20 becomes.
CONVERTED = [
    *[
        (celsius, "K", 293.15)
        for celsius in [
            "degrees Celsius", "degree Celsius", "degrees C", "deg C", "deg. C", "Deg C", "DEG C", "° C", "°C", "ºC",
            "oC", "degrees_Celsius", "degrees celcius", "Celsius", "Celsius degrees", "degree centigrade",
            "graden Celsius", "degree-C", "(degC)", "1 degC",
        ]
    ],
    ("degC", "degrees Celsius", 20),
    ("degrees K", "K", 20),
    ("degrees Kelvin", "degC", -253.15),
    ("degrees F", "degC", -20 / 3),
    ("deg F", "deg C", -20 / 3),
    ("degrees C", "degrees F", 68),
    ("0.1 degC", "degC", 2),
    ("0.1 degC", "K", 275.15),
    ("0.1 degC", "0.1 K", 2751.5),
    ("0.1degC", "degF", 35.6),
    ("0.1 degrees Celsius", "K", 275.15),
    ("degC/10", "K", 275.15),
    ("1/10 degC", "degC", 2),
    ("1e-2 °C", "degC", 0.2),
    ("tenths of degrees C", "degC", 2),
    ("0.1 degF", "degC", -50 / 3),
    ("K", "0.1 degC", -2531.5),
    ("0.1 K", "degC", -271.15),
    ("mdegC", "K", 273.17),
    ("degrees C/h", "K/s", 20 / 3600),
    ("mm/deg C/d", "mm/K/d", 20),
    ("W m-2 degF-1", "W m-2 K-1", 36),
    ("degC d", "degC h", 480),
    ("gr/m3", "kg/m3", 0.02),
    ("mgr/l", "g/m3", 20),
    ("gr/ft3", "g/m3", 20 * 0.06479891 / FOOT**3),
    ("mb", "Pa", 2000),
    ("hpa", "Pa", 2000),
    ("cfs", "m3/s", 20 * FOOT**3),
    ("cubic feet per second", "cumecs", 20 * FOOT**3),
    ("m^3 / s", "l/s", 2e4),
    ("m³/s", "m**3 h**-1", 72000),
    ("m3s-1", "l s⁻¹", 2e4),
    ("Mm3", "m3", 2e7),
    ("Mm3/d", "hm3/d", 20),
    ("ms-1", "km/h", 72),
    ("ms-1", "cms-1", 2000),
    ("ms-1", "s-1", 2e4),
    ("m s -1", "km h -1", 72),
    ("Wm-2", "kW m-2", 0.02),
    ("kgm-2s-1", "g/m2/s", 2e4),
    ("kg/m2 s", "g m-2 s-1", 2e4),
    ("kg/m2*s", "g/m2/s", 2e4),
    ("kg/m2 s-1", "g m-2 s-1", 2e4),
    ("W/m2 K", "kW m-2 K-1", 0.02),
    ("m3/s d", "m3", 20 * 86400),
    ("mm/3h", "mm/h", 20 / 3),
    ("mm/10min", "mm/24 h", 2880),
    ("mm per 6 hours", "mm/d", 80),
    ("mm 3h-1", "mm/h", 20 / 3),
    ("1/10 mm", "mm", 2),
    ("0.1 mm", "m", 0.002),
    ("J/cm2", "J m-2", 2e5),
    ("m/a", "m/s", 20 / YEAR),
    ("kg/ha/a", "g/m2/yr", 2),
    ("mm/y", "m/yr", 0.02),
    ("mm/month", "mm/yr", 240),
    ("a", "m2", 2000),
    ("mph", "kph", 20 * 1.609344),
    ("kt", "m/s", 20 * 1852 / 3600),
    ("kt", "t", 2e4),
    ("nmi", "km", 37.04),
    ("nm", "m", 2e-8),
    ("ton/d", "ton/h", 20 / 24),
    ("gal/min", "gal/h", 1200),
    ("gal", "m/s2", 0.2),
    ("gpm", "km", 0.02),
    ("Sv", "m3/s", 2e7),
    ("mg N/l", "kg/m3", 0.02),
    ("gN/m3", "ug N/l", 2e4),
    ("gO2/m3/d", "mg O2 l-1 h-1", 20 / 24),
    ("g C m-2", "kgC/m2", 0.02),
    ("umol co2/m**2/s", "mol m-2 s-1", 2e-5),
    ("mm H2O/s", "m/s", 0.02),
    ("mm H2O", "Pa", 196.133),
    ("m of water equivalent", "mm", 2e4),
    ("cm NAP", "m AD", 0.2),
    ("m+NAP", "cm NAP", 2000),
    ("%", "1", 0.2),
    ("(0 - 1)", "percent", 2000),
    ("‰", "%", 2),
    ("ppm", "mg/kg", 20),
    ("ppmv", "mol/mol", 2e-5),
    ("mm/m", "m3/m3", 0.02),
    ("deg", "rad", math.radians(20)),
    ("degrees north", "degrees_north", 20),
    ("degrees W", "degrees_east", -20),
    ("rad/s", "min-1", 1200),
    ("rpm", "cycle/s", 1 / 3),
    ("days since 2000-01-02", "hours since 2000-01-01", 504),
]  # fmt: skip

# From, to, and words of the refusal.
REFUSED = [
    ("degrees C", "C", '"degC"'),
    ("F", "degC", '"degF"'),
    ("deg F", "C", '"degC"'),
    ("J/kg C", "J/kg", '"degC"'),
    ("degC*10", "degC", '"0.1 mm"'),
    ("mm * 10", "mm", '"0.1 mm"'),
    ("degC d", "K d", "another zero"),
    ("degree days", "s", "angle"),
    ("degrees", "1", "angle"),
    ("degrees", "%", "angle"),
    ("degrees_north", "m/m", "angle"),
    ("rpm", "Hz", '"cycle/s"'),
    ("rad/s", "Hz", '"cycle/s"'),
    ("kg/m2 s", "g/m2 d", '"kg/(m2 s)"'),
    ("ton", "kg", '"short_ton"'),
    ("tons/day", "kg/s", '"short_ton"'),
    ("Mton", "kg", '"Mt"'),
    ("mt", "kg", '"t"'),
    ("gal/min", "l/s", '"US_liquid_gallon"'),
    ("MGD", "m3/s", '"US_liquid_gallon"'),
    ("ppt/d", "s-1", "per thousand"),
    ("mg N/l", "mg NO3/l", "different substances"),
    ("mmol N/m3", "mg N/l", "cannot be converted"),
    ("ppmv", "kg/kg", "ratio of masses"),
    ("g/kg", "m3/m3", "ratio of masses"),
    ("cm NAP", "m TAW", "different datums"),
    ("m0.5/s", "ft0.5/s", "fractional power"),
    ("s/m^1/3", "s/ft^1/3", "fractional power"),
    ("cfs", "mm/h", "cannot be converted"),
]


def feed(basin, pairs, **elements):
    """One item for each pair of units, from a steady series."""
    items = [item("x", "level", sourceUnits=given, targetUnits=wanted, **elements) for given, wanted, *_ in pairs]
    basin.series("s", f"time [s],x\n0,{VALUE}\n7200,{VALUE}\n").meter("m", "3600", "<endTime>7200</endTime>")
    return basin.couple("s", "m", *items).write("m", "s s_m")


def delivered(basin, pairs):
    return {pair[:2]: basin.scalars("s_m", k)[-1] for k, pair in enumerate(pairs, 1)}


def wrongly_delivered(basin, cases):
    got = delivered(basin, cases)
    return {case: got[case[:2]] for case in cases if got[case[:2]] != pytest.approx(case[2], rel=1e-12)}


def wrongly_refused(output, cases):
    def is_told(given, wanted, words):
        lines = [line for line in output.splitlines() if f', "{given}") to' in line and f', "{wanted}"):' in line]
        return any(words in line.split('"):', 1)[1] and "warning" not in line for line in lines)

    return [case for case in cases if not is_told(*case)]


def test_units_are_converted_as_they_are_meant(basin):
    outcome = feed(basin, CONVERTED).succeed()
    # All items have one target, which is all that is warned of.
    assert wrongly_delivered(basin, CONVERTED) == {} and outcome.output.count("warning") == outcome.output.count(
        "replace"
    )


def test_units_that_may_be_misread_are_refused_with_what_to_write(basin):
    assert wrongly_refused(feed(basin, REFUSED).fail(), REFUSED) == []


def test_what_is_assumed_gets_a_warning(basin):
    unchanged = [("psu", "1e-3"), ("kgm-2", "mm"), ("gN/m3", "ppm"), ("oC", "C"), ("m NAP", "m MSL"), ("m/)(", "m")]
    cases = [(*pair, VALUE) for pair in unchanged] + [("mm/month", "mm/d", 20 * 12 * 86400 / YEAR)]
    output = feed(basin, cases).succeed().output
    assert wrongly_delivered(basin, cases) == {}
    assert output.count("passes unchanged") == len(unchanged) and output.count("30.44 days") == 1
    assert "may be wrong by a factor" in output.splitlines()[-1]


def test_the_integral_of_heating_is_a_difference(basin):
    cases = [
        ("K/h", "degC", 20),
        ("degC/h", "K", 20),
        ("degC h-1", "degF", 36),
        ("degrees F per hour", "K", 20 / 1.8),
        ("0.1 degC/h", "degC", 2),
        ("degC/3h", "0.1 degC", 200 / 3),
        ("degC", "degC d", 20 / 24),
        ("K", "K h", 20),
        ("mm/10min", "m", 0.12),
        ("cfs", "m3", 72000 * FOOT**3),
        ("kg/m2 s", "kg m-2", 72000),
    ]
    feed(basin, cases, timeMethod="integral").succeed()
    assert wrongly_delivered(basin, cases) == {}


def test_the_integral_of_a_temperature_keeps_its_scale(basin):
    cases = [("degC", "K s"), ("K", "degC d"), ("degrees C", "degF h"), ("0.1 degC", "K s")]
    cases = [(*pair, "another zero") for pair in cases]
    assert wrongly_refused(feed(basin, cases, timeMethod="integral").fail(), cases) == []


def test_what_udunits_reads_rightly_keeps_its_bits(basin):
    udunits, pointer = ctypes.CDLL("libudunits2.so.0"), ctypes.c_void_p
    udunits.ut_read_xml.restype = udunits.ut_parse.restype = udunits.ut_get_converter.restype = pointer
    udunits.cv_convert_double.restype = ctypes.c_double
    system = pointer(udunits.ut_read_xml(None))

    def convert(*pair):
        units = [pointer(udunits.ut_parse(system, text.encode(), 2)) for text in pair]
        return udunits.cv_convert_double(pointer(udunits.ut_get_converter(*units)), ctypes.c_double(VALUE))

    pairs = [
        ("mm h-1", "m/s"), ("degF", "degC"), ("K", "degF"), ("mm s^-1", "in/day"), ("g C m-2", "kg C ft-2"),
        ("gr/lb", "g/kg"), ("ton/d", "ton/s"), ("m3/s d", "l"), ("lg(re 1 mW)", "W"), ("K @ 273.15", "degF"),
        ("kg.m-2.s-1", "g/cm2/d"), ("1e-3", "%"), ("10^3 m3", "acre-ft"), ("degree_C", "kelvin"), ("m.s-1", "knots"),
    ]  # fmt: skip
    feed(basin, pairs).succeed()
    assert delivered(basin, pairs) == {pair: convert(*pair) for pair in pairs}


def test_a_host_keeps_its_locale_and_its_handler_of_udunits(basin):
    folder, cases = basin.model.folder, [("0.1 mm", "m", 0.002), ("degC", "K", 293.15), ("INCH", "cm", 50.8)]
    # Turkish has a decimal comma, and a capital I whose small letter is no i.
    subprocess.run(["localedef", "-i", "tr_TR", "-f", "UTF-8", folder / "tr_TR.UTF-8"], check=True)
    feed(basin, [*cases, ("unheard of", "m")])
    script = """
import locale
locale.setlocale(locale.LC_ALL, "tr_TR.UTF-8")
udunits, heard = CDLL("libudunits2.so.0"), []
handler = CFUNCTYPE(c_int, c_char_p, c_void_p)(lambda text, _: heard.append(text) or 0)
udunits.ut_set_error_message_handler(handler)
start()
assert dimr.update(7200) == 0 and dimr.finalize() == 0
assert locale.localeconv()["decimal_point"] == "," and heard == []
udunits.ut_handle_error_message(b"the host's own")
assert heard == [b"the host's own"]
"""
    basin.model.host(script, LOCPATH=str(folder))
    assert wrongly_delivered(basin, cases) == {}
