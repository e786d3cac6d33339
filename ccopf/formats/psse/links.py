"""Two-terminal and then VSC DC lines, as links with a schedule. Currents are in kA, and voltages in kV."""

import numpy as np

from ccopf.arrays import Floats, ratio, stack
from ccopf.formats.psse.branches import told_apart
from ccopf.formats.psse.records import PsseFile, Records
from ccopf.network.case import Buses, DcLines

_BRIDGE = 3 * np.sqrt(2) / np.pi  # a six-pulse bridge's DC voltage at no load, for each kV of AC
_LOSS_STEPS = 20  # each shrinks the error in a VSC line's current by the share that is lost


@np.errstate(all="ignore")
def read_links(file: PsseFile, buses: Buses) -> tuple[DcLines | None, list[str]]:
    """With their labels."""
    labels = [f"DC line {name}" for name in file["twotermdc"].text("name")]
    labels += [f"VSC line {name}" for name in file["vscdc"].text("name")]
    if not labels:
        return None, []
    return stack(_two_terminal(file["twotermdc"], buses), _vsc(file["vscdc"], buses)), told_apart(labels)


def _two_terminal(records: Records, buses: Buses) -> DcLines:
    """SETVL is a current in A if MDC is 2. If MDC is 1 it is a power: at the inverter if negative, else the rectifier.

    The inverter's voltage is VSCHD − RCOMP·I. The file gives no rating, so the line may carry up to its schedule.
    """
    mode, setting = records.whole("mdc", 0, range(3)), records.number("setvl")
    line_ohm, compounding_ohm, kv = records.number("rdc"), records.number("rcomp"), records.number("vschd")
    records.refuse((mode > 0) & (kv <= 0), "vschd", "; give the scheduled DC voltage in kV")
    rise_ohm = np.where(setting > 0, line_ohm, 0) - compounding_ohm  # |SETVL| = (VSCHD + this·I)·I
    by_power = ratio(2 * np.abs(setting), kv + np.sqrt(kv**2 + 4 * rise_ohm * np.abs(setting)))
    current = np.select([mode == 1, mode == 2], [by_power, np.abs(setting) / 1000], 0.0)
    records.refuse(~np.isfinite(current), "setvl", ", more than the line can carry at VSCHD; correct one of them")

    inverter_kv = kv - compounding_ohm * current
    bus, mw, mvar = [], [], []
    for side, dc_kv, sign in (("r", inverter_kv + line_ohm * current, 1), ("i", inverter_kv, -1)):
        at, bridges = records.bus_rows(f"ip{side}", buses.number), records.number(f"nb{side}")
        power = (dc_kv + sign * 2 * bridges * records.number(f"rc{side}") * current) * current
        # A converter's power factor is nearly its DC voltage over that at no load.
        turns = ratio(records.number(f"tr{side}", 1.0), records.number(f"tap{side}", 1.0))
        no_load_kv = _BRIDGE * bridges * buses.own_vm[at] * records.number(f"ebas{side}") * turns
        best = np.cos(np.radians(records.number(f"anmn{side}")))
        power_factor = np.clip(np.minimum(ratio(dc_kv, no_load_kv, 1.0), best), 0.5, 1)
        bus.append(buses.number[at])
        mw.append(power)
        mvar.append(power * np.tan(np.arccos(power_factor)))
    zeros = np.zeros(records.count)
    return DcLines(
        from_bus=bus[0],
        to_bus=bus[1],
        in_service=mode > 0,
        p_min=np.minimum(mw[0], 0),
        p_max=np.maximum(mw[0], 0),
        loss_mw=zeros,
        loss_share=ratio(mw[0] - mw[1], mw[0]),
        own_mw=mw[0],
        own_from_mvar=mvar[0],
        own_to_mvar=mvar[1],
    )


def _vsc(records: Records, buses: Buses) -> DcLines:
    """One converter holds the DC voltage (TYPE 1), and the other the MW that it feeds into its bus (TYPE 2)."""

    def both(name: str, default: float = 0.0) -> Floats:
        return np.array([records.number(f"{name}{end}", default) for end in "12"])

    kind, setting = both("type"), both("dcset")
    is_on = records.is_on("mdc") & (kind != 0).all(axis=0)
    records.refuse(is_on & (kind.prod(axis=0) != 2), "type2", "; give one converter TYPE 1, and the other TYPE 2")
    holds_power = kind == 2
    fed_mw, kv = (setting * holds_power).sum(axis=0), np.abs(setting * ~holds_power).sum(axis=0)
    fixed_kw, kw_per_amp, least_kw = both("aloss"), both("bloss"), both("minloss")

    current: Floats = np.zeros(records.count)
    line_ohm = records.number("rdc")
    for _ in range(_LOSS_STEPS):
        converter_mw = np.maximum(fixed_kw / 1000 + kw_per_amp * np.abs(current), least_kw / 1000)
        current = ratio(fed_mw + (converter_mw * holds_power).sum(axis=0), kv - line_ohm * current)
    loss_mw = np.where(is_on, converter_mw.sum(axis=0) + line_ohm * current**2, 0)
    is_absurd = ~(np.abs(loss_mw) <= np.maximum(np.abs(fed_mw), 1000))
    records.refuse(is_absurd, "name", ", which loses more than it carries; correct its DCSET, RDC or losses")
    drawn_mw = np.where(holds_power, -fed_mw, fed_mw + loss_mw)

    power_factor = np.where(both("mode", 1) == 2, both("acset", 1.0), 1.0)
    per_mw = np.sign(power_factor) * np.tan(np.arccos(np.clip(np.abs(power_factor), 0.1, 1)))
    rating = np.where(both("smax") > 0, both("smax"), np.inf).min(axis=0, initial=np.inf)
    most = np.maximum(np.where(np.isinf(rating), 0, rating), np.abs(drawn_mw[0]))
    start, end = (buses.number[records.bus_rows(f"ibus{end}", buses.number)] for end in "12")
    return DcLines(
        from_bus=start,
        to_bus=end,
        in_service=is_on,
        p_min=-most,
        p_max=most,
        loss_mw=loss_mw,
        loss_share=np.zeros(records.count),
        own_mw=drawn_mw[0],
        own_from_mvar=drawn_mw[0] * per_mw[0],
        own_to_mvar=drawn_mw[1] * per_mw[1],
    )
