"""The few sentences that `bench` opens with: what a wearer asks, and which of several models is better."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from edge_runtime.evaluation.backtest import AS_SET, PLAIN, SENSITIVITIES
from edge_runtime.evaluation.baselines import PLAIN_ALARM_MARGIN_MGDL
from edge_runtime.evaluation.pooling import Figures
from edge_runtime.model.card import Sensitivity
from edgepred.report.blocks import counted, number, share
from firmware_bridge.units import UNIT_LABELS, Unit, show_glucose

FEW_LOWS = 10
WORTH_A_LOW = 10  # needless warnings: a higher sensitivity is suggested while each further low costs no more


def against_a_plain_alarm(results: Figures, unit: Unit) -> str:
    ours = results["alarms"][AS_SET]
    plain = results["alarms"][PLAIN]
    level = f"{show_glucose(results['low_limit'] + PLAIN_ALARM_MARGIN_MGDL, unit)} {UNIT_LABELS[unit]}"
    needless = "{} needless warnings a day against {}".format(
        *(number(found["per_day"]["needless_warnings"], 1) for found in (ours, plain))
    )
    if not ours["lows"]:
        return f"With no low to warn of, this cannot say whether it beats a plain alarm at {level}. It gave {needless}."
    more_early = ours["sounded_early"] - plain["sounded_early"]
    fewer_needless = plain["needless_warnings"] - ours["needless_warnings"]
    if more_early == fewer_needless == 0:
        verdict = "It does as well as"
    elif min(more_early, fewer_needless) >= 0:
        verdict = "It beats"
    elif max(more_early, fewer_needless) <= 0:
        verdict = "It does not beat"
    else:
        verdict = "It is earlier but noisier than" if more_early > 0 else "It is quieter but later than"
    early = f"{ours['sounded_early']:,} of {counted(ours['lows'], 'low')} against {plain['sounded_early']:,}"
    return f"{verdict} a plain alarm at {level}. It sounded 15 minutes ahead of {early}, with {needless}."


def how_often_it_sounds(results: Figures) -> Iterator[str]:
    found = results["alarms"][AS_SET]
    per_day = found["per_day"]
    parts = {
        "for lows": per_day["low"] + per_day["urgent_low"],
        "to warn of lows": per_day["low_soon"],
        "for highs": per_day["high"] + per_day["high_soon"],
    }
    split = ", ".join(f"{number(count, 1)} {cause}" for cause, count in parts.items())
    yield f"With nobody snoozing, it would have sounded {number(sum(parts.values()), 1)} times a day: {split}."
    if per_day["no_data"]:  # apart, because a sensor that was not worn for a week outweighs all the rest
        yield f"Gaps in the readings would have added {number(per_day['no_data'], 1)} a day."
    if found["nights"]:
        nights = f"{found['nights_woken']:,} of {counted(found['nights'], 'fully recorded night')}"
        for_nothing = (
            f"On {found['calm_nights_woken']:,} of those it was for nothing: glucose stayed within the limits."
        )
        yield f"It would have woken you on {nights}. {for_nothing if found['nights_woken'] else ''}".strip()
    if parts["for highs"] > sum(parts.values()) / 2:
        yield "Most of that is for highs. A preset or high_delay_minutes in the settings makes them quieter."


def suggested_sensitivity(alarms: Figures) -> tuple[Sensitivity, str]:
    """With the reason."""
    if alarms["normal"]["lows"] < FEW_LOWS:
        return "normal", "there are too few lows here to choose by"
    chosen = SENSITIVITIES[0]
    reasons = []
    for lower, higher in pairwise(SENSITIVITIES):
        lows = alarms[higher]["sounded_early"] - alarms[lower]["sounded_early"]
        cost = alarms[higher]["needless_warnings"] - alarms[lower]["needless_warnings"]
        gain = counted(lows, "more low") if lows > 0 else "no more lows"
        reasons.append(f'"{higher}" warns early of {gain} than "{lower}", for {counted(cost, "more needless warning")}')
        if lows <= 0 or cost > WORTH_A_LOW * lows:
            break
        chosen = higher
    return chosen, "; ".join(reasons)


def which_is_better(models: dict[str, Figures], minutes: int) -> Iterator[str]:
    """At each thing that matters, the best model and the next."""
    measures: dict[str, tuple[Callable[[Figures], float | None], bool, Callable[[float], str]]] = {
        f"forecasting {minutes} minutes ahead (error over the last value's)": (
            lambda model: model["by_minutes"].get(minutes) and model["horizons"].get(minutes, {}).get("ratio"),
            False,
            lambda ratio: number(ratio, 3),
        ),
        "warning of lows": (lambda model: model["lows"]["lows_sounded_ahead"], True, share),
        "keeping quiet (needless warnings a day)": (
            lambda model: model["alarms"][AS_SET]["per_day"]["needless_warnings"],
            False,
            lambda count: number(count, 1),
        ),
    }
    for what, (measure, more_is_better, show) in measures.items():
        values = {name: value for name, model in models.items() if (value := measure(model)) is not None}
        ranked = sorted(values, key=values.__getitem__, reverse=more_is_better)
        if len(ranked) == 1:
            yield f'Only "{ranked[0]}" can be judged at {what}.'
        elif ranked:
            best, second = (show(values[name]) for name in ranked[:2])
            if best == second:
                yield f'"{ranked[0]}" and "{ranked[1]}" are level at {what}: {best}.'
            else:
                yield f'"{ranked[0]}" is better at {what}: {best} against {second} for "{ranked[1]}".'
