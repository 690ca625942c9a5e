"""The names and units that the reader knows. A new maker's export is a new entry in one of these tables."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """value * scale + offset is in s, A, V, °C, Ah or W."""

    symbol: str
    spellings: str
    scale: float
    offset: float = 0.0


UNITS = {
    "time": (
        Unit("ms", "ms|msecs?|millis(ec(ond)?s?)?", 1e-3),
        Unit("us", "us|usecs?|micros(ec(ond)?s?)?", 1e-6),
        Unit("ns", "ns|nsecs?|nanos(ec(ond)?s?)?", 1e-9),
        Unit("s", "s|secs?|seconds?|sek|sekunden", 1.0),
        Unit("min", "mins?|minutes?|minuten", 60.0),
        Unit("h", "h|hrs?|hours?|stunden", 3600.0),
        Unit("d", "d|days?", 86400.0),
    ),
    "current": (
        Unit("mA", "ma|mamps?|milliamps?|milliamperes?", 1e-3),
        Unit("uA", "ua|uamps?|microamps?|microamperes?", 1e-6),
        Unit("kA", "ka", 1e3),
        Unit("A", "a|amps?|amperes?", 1.0),
    ),
    "voltage": (
        Unit("mV", "mv|mvolts?|millivolts?", 1e-3),
        Unit("uV", "uv|microvolts?", 1e-6),
        Unit("V", "v|volts?", 1.0),
    ),
    "temperature": (
        Unit("°C", "(deg|degrees?|o)?(c|celsius)", 1.0),
        Unit("K", "(deg|degrees?)?(k|kelvin)", 1.0, -273.15),
        Unit("°F", "(deg|degrees?|o)?(f|fahrenheit)", 5 / 9, -160 / 9),
    ),
    "charge": (
        Unit("mAh", "mah|mahr|mamphrs?|milliamperehours?", 1e-3),
        Unit("uAh", "uah", 1e-6),
        Unit("Ah", "ah|ahr|amphrs?|amphours?|amperehours?", 1.0),
    ),
    "power": (
        Unit("mW", "mw|milliwatts?", 1e-3),
        Unit("kW", "kw|kilowatts?", 1e3),
        Unit("W", "w|watts?", 1.0),
    ),
    "date": (Unit("dmy", "dmy|dayfirst", 1.0), Unit("mdy", "mdy|monthfirst", 1.0)),
}

BASE_UNITS = {dimension: next(u for u in units if u.scale == 1) for dimension, units in UNITS.items()}


class Role(NamedTuple):
    """How a column is known by its name.

    `names` match the whole name without its unit, case and punctuation, best first. An empty one matches a
    column that is named by its unit alone, such as "mV". Failing those, a name is a candidate if it holds one
    of the role's `words`, or one of its `letters` and no other role's word.
    """

    dimension: str | None
    names: tuple[str, ...]
    words: str = ""
    letters: str = ""


_OWN = "cell|batt?|battery|pack|terminal|measured|meas|actual|module"
_CELL = f"({_OWN}|total|bms)"
_TEMP = "(temperature|temp|temperatur|temperatura|温度)"
_AMOUNT = "(capacity|cap|capacitance|q|ah|amphours)"
_AMBIENT = "(ambient|amb|chamber|env|environment|outside|outdoor|room|环境)"
# The end of a name for a cell's voltage, as opposed to its number, its temperature or a limit on it.
_OF_ONE_CELL = (
    "(?!.*(temp|num|index|idx|pos|limit|set|cut|alarm|warn|protect|thresh|allow|delta|diff|soc|温|号|限))"
    "(?!.*(id|no|nr)$)(.*(cell|zelle|volt|单体|电芯|电压).*|[uv]...|...[uv])"
)
_WHERE = "(batt?|battery|pack|bus|tot|total|main|hv|dc|in|out|load|avg|inst)"

ROLES = {
    "time": Role(
        "time",
        (
            "(test|total|cumulative|run|prog|program|elapsed|log)(time|duration)|timeelapsed"
            "|(progr|programm|gesamt|test)(zeit|dauer)|总时间|测试时间",
            "time|duration|elapsed|zeit|temps|tiempo|tempo|时间|test|uptime",
            "rel(ative)?time|timeofday|uhrzeit|t|",
        ),
    ),
    "step_time": Role("time", ("step(time|duration)|tstep",)),
    "timestamp": Role(
        "time",
        (
            "date(and)?time|timestamp|(dpt|real|absolute|abs|unix|epoch|system|utc|local|device)time(stamp)?"
            "|绝对时间",
            "(datetime|timestamp|time)(utc|local|iso)|epoch|date|datum|zeitstempel|日期|dpt|ts",
        ),
        r"time|stamp|\bdate|epoch|zeit|时间|時間|日期|时刻|日時"
        r"|\b(created|updated|recorded|received|inserted)|\b(measured|logged|sampled|taken) ?(at|on)\b"
        r"|\blast (changed|seen|reported)",
        r"\b(ms|millis\w*|micros\w*|nanos\w*|[mun]?secs?|seconds|ts|utc|unix|rtc|clock|ticks?|elapsed|fecha|hora|heure)\b",
    ),
    "current": Role(
        "current",
        (
            "current|strom|courant|corriente|corrente|电流",
            f"{_CELL}(current|curr|amps|i)|(current|i){_CELL}|总电流",
            "i|cur|curr|",
        ),
        r"curr|amper|amps\b|strom|courant|corrente|corriente|电流|電流",
        rf"\b(i|cur|amp|i{_WHERE}|{_WHERE}(i|a|amp))\b",
    ),
    "voltage": Role(
        "voltage",
        (
            "voltage|potential|ecell|spannung|tension|voltaje|tensione|电压",
            f"{_CELL}(voltage|volts?|v|u)|(voltage|v|u){_CELL}|总电压",
            "eweece",
            "v|u|vol|volt|ewe|e|vt|",
        ),
        r"volt|spannung|\btensi[oó]n|电压|電壓|電圧|总压",
        rf"\b(v|u|vol|vfas|[uv]{_WHERE}|{_WHERE}[uv])\b",
    ),
    "power": Role("power", (f"{_CELL}?power|power{_CELL}",), r"power|watts\b|leistung|功率"),
    "cells": Role(
        "voltage",
        (
            r"(cell|aux)?(voltage|volt|v|u)(cell|a)?\d+",
            r"\D*(cells?|zelle)(volt(age)?s?)?(m?v)?\d+(voltage|volts?|v)?|(电池)?(单体|电芯)(电压\d+|\d+电压)",
        ),
    ),
    "min_cell_voltage": Role("voltage", (f"(?=.*((?<!ter)(?<!no)min|low|最低|最小)){_OF_ONE_CELL}",)),
    "max_cell_voltage": Role("voltage", (f"(?=.*(max|high|最高|最大)){_OF_ONE_CELL}",)),
    "ambient": Role("temperature", (f"{_AMBIENT}(air)?({_TEMP}|t)?|({_TEMP}|t){_AMBIENT}",)),
    "temperature": Role(
        "temperature",
        (
            f"(surface|{_OWN})?{_TEMP}({_OWN})?|t(cell|batt?|pack|surf|surface)",
            rf"(aux|surface|log|ev|{_OWN})?({_TEMP}[ta]?|t|ntc)\d+|aux{_TEMP}|t",
        ),
        r"(?<!at)temp(?![os]\b)|\btemps \d|\btmp|ntc|therm(istor|ocouple)|^probe \d|温度|溫度",
        r"\bt(min|max|avg)?\b",
    ),
    "charged": Role("charge", (f"(charge|charging|chg){_AMOUNT}|{_AMOUNT}(charge|chg|cha)",)),
    "discharged": Role("charge", (f"(discharge|discharging|dchg){_AMOUNT}|{_AMOUNT}(discharge|dchg|dch)",)),
    "counter": Role(
        "charge",
        ("netcapacity|qqo|ahaccu|ahakku|ah|charge|discharged|", "(step)?(cumulative)?(capacity|cap)|容量"),
    ),
    "mode": Role(
        None, ("md|mode|command|status|step(type|name|mode)|direction|zustand|工步类型", "state|type")
    ),
    "step": Role(None, ("step(count|number)1?", "step(index|id|no)?1?|pgmstep|ns|line|schritt")),
    # The later names set runs apart only where the rows show it.
    "run": Role(
        None,
        (
            "run|runid|testid|testname",
            "(trip|ride|flight|session|battery|pack|device|vehicle)(id|no|name)?|vin|inst|instance",
        ),
    ),
    "cycle": Role(None, ("drivecycle|profile|cyclename", "cycle")),
    "soc": Role(None, ()),
    # A BMS's own SOC is no label, but its trend shows which way the charge flows.
    "gauge": Role(None, (r"\D*(soc|stateofcharge)(pct|percent)?|remaining|rempct|剩余电量",)),
    # A long table has a row for each reading of each sensor.
    "sensor": Role(
        None,
        (
            "entityid|entity|statisticid|field|pid|(sensor|signal|metric|parameter|variable|tag)(name|id)?",
            "name|topic|key|path|channel|quantity|measurement|item",
        ),
    ),
    "value": Role(None, ("value|val|reading|payload|physicalvalue|wert", "state")),
    "unit": Role(None, ("units?|unitofmeasure(ment)?|einheit",)),
}
REQUIRED = ("time", "current", "voltage")
CLOCKS = ("time", "timestamp", "step_time")
LONG = ("sensor", "value", "unit")

# The words around a quantity say whose it is. They are searched in a name's words, set apart by spaces.
OF_THE_BATTERY = re.compile(
    r"bat(?!h|ch)|pack|\bbank|\bhv|traction|akku|\btot|\b[uv]tot|\bsum\b|\bnet\b|\bbm[sv]\b|shunt|电池|電池|总"
)
OF_A_CELL = re.compile(r"bat(?!h|ch)|pack|cell|zelle|module|akku|surf|电池|電池|电芯|单体")
OF_ANOTHER_BATTERY = re.compile(r"twelvevolt|\b(lv|aux\w*|starter|backup|rtc|tx|phone|low voltage)\b")
OF_ANOTHER_DEVICE = re.compile(
    r"motor|phase|axis|charg|\bd?chg\b|dsg|solar|mppt|panel|load|grid|invert|heat|bal(anc|\b)|adapter|supply"
    r"|alternator|generator|control|engine|compressor|pump|fan\b|lade|\b(pv|ac|esc|usb|vcc|dc dc|dcdc)\b"
    r"|电机|充电|(?<!充)放电|光伏|电网|负载|逆变|均衡"
)
OF_THE_ELECTRONICS = re.compile(
    r"circuit|cpu|mcu|pcb|board|(?<!sa)fet|\bmos|igbt|chip|sink|radiator|transformer|cool|cabin|intake|oil"
    r"|amb|chamber|env|outside|outdoor|room|baro|tyre|tire|inlet|outlet|\b(air|ic|die|int|imu|esp|power|water)\b"
    r"|(?<!battery )(?<!pack )\bsys(tem)?\b|shunt temp|temp\w* shunt|功率|环境|主板|冷却"
)
# Columns that show what wrote a log. A motor controller's thermometers are its own, unless named otherwise.
OF_A_MOTOR_CONTROLLER = re.compile(r"^(pwm|duty|e ?rpm|tilt|phase cur\w*|cur\w* phase)\b")
# A flight controller's battery only discharges, and that current is positive.
OF_A_FLIGHT_CONTROLLER = re.compile(
    r"^(loop iteration|amperage latest|curr tot|current filtered a|rc command)\b"
)
OF_PX4 = re.compile(r"^(current (filtered|average) a)$")
OF_A_LOAD = re.compile(r"\b(motor|throttle|thr|e?rpm|speed|altitude|consumed|used|drawn)\b")
NOT_A_READING = re.compile(
    r"\b(set|lim|target|range|start\b|end\b|cut ?off|nominal|rated|densit)"
    r"|\b(req|cmd|command|demand|allow|thresh)"
    r"|(set|setpoint|limit)\b|delta|diff|spread|deviat|ripple|drop|error|alarm|fault|warn|protect|flag|status"
    r"|\b(ctrl|control$|control [uvi]|open|ocv|rest\w*|mid\w*|id|no|nr)\b"
    r"|\b(num\w*|index|pos\w*|count|state|mode)\b"
    r"|\b(hours?|[aw]h|capacity|consumed|energy|soc|speed|percent\w*|pct|unit|d [vqi]|d[vqi])\b"
    r"|限|号|差|设定|状态|报警|个数"
)
NOT_A_CLOCK = re.compile(
    r"remain|left|\bto\b|step|cycle|\brow\b|delta|interval|zone|timeout|start|\bend\b|charg|rest|pulse|manuf"
)
EXTREME = re.compile(r"\b(max|min|peak|high(?! volt)|low(?! volt))|(max|min)\b|最")
SMOOTHED = re.compile(r"avg|\bave|mean|filt|smooth|\brms\b|平均")
FLOWS_OUT = re.compile(r"dis ?ch|dchg|dsg|load|entlade|放电|负载")
FLOWS_IN = re.compile(r"charg|chg|solar|mppt|\bpv\b|lade|充电")

DISCHARGING = re.compile(r"^d$|dis_?ch|dchg|dch\b|dsg|entlad|放电", re.IGNORECASE)
CHARGING = re.compile(r"^c$|charg|chg|chrg|cha\b|laden|充电", re.IGNORECASE)
RESTING = re.compile(r"^r$|rest|pau|idle|standby|ocv|搁置|静置", re.IGNORECASE)
