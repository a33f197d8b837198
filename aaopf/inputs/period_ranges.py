"""Give a study's sources and groups the ranges of each period of a ranges file."""

from dataclasses import replace
from math import fsum, inf, isnan

from aaopf.files.text import quoted, some
from aaopf.forecasting.series import Range, Ranges, scale
from aaopf.forecasting.series.names import match_names, refuse_near_misses
from aaopf.forecasting.series.units import split_unit
from aaopf.inputs.tables.uncertainty.rounding import last_digit, settled, sum_slack
from aaopf.inputs.tables.uncertainty.source import Source, as_columns, as_list
from aaopf.inputs.validation import bounds as range_rules
from aaopf.inputs.validation.faults import first_fault, rows
from aaopf.study import Groups, Study

# The group that `aaopf ranges` adds over the uncertain sources: injections less loads, or loads.
_ADDED = ("all", "all_loads")


class PeriodRanges:
    def __init__(self, study: Study, ranges: Ranges) -> None:
        self.ranges = ranges
        self.warnings = list(ranges.warnings)
        self._warned: set[str] = set()
        self._titles = self._match([*study.sources.source_name, *study.groups.group_name])
        for _, name, low in rows(study.sources, "source_name", "source_p_min_mw"):
            if isnan(low) and name not in self._titles:
                cause = f"source {quoted(name)} has no rows here, and no range of its own"
                raise ranges.error(None, cause)
        self._check_unit(study)
        own = {*study.sources.source_name, *study.groups.group_name}
        added = [name for name in self._titles if name not in own]
        if len(added) > 1:
            raise ranges.error(None, "it has rows for both all and all_loads; keep one")
        self._added = added[0] if added else None
        self.study = self._with_group(study, added[0]) if added else study

    def at(self, period: int) -> Study:
        found, time = self.ranges.at(period), self.ranges.times.label(period)
        if absent := [name for name, title in self._titles.items() if title not in found]:
            raise self.ranges.error(None, f"{some([*map(quoted, absent)])} has no row for {time}")
        given = {name: found[title] for name, title in self._titles.items()}
        sources = [self._ranged(s, given.get(s.name)) for s in as_list(self.study.sources)]
        study = replace(self.study, sources=as_columns(sources, self.study.sources.keys))
        digit = last_digit(study.sources.where(source.name in given for source in sources))
        study = settled(replace(study, groups=self._bounded(study, given, digit, time)), digit)
        if fault := first_fault(study, range_rules.CHECKS):
            name = getattr(study, fault.table).by_key(f"{fault.table[:-1]}_name")[fault.key]
            line = given[name].line if name in given else None
            raise self.ranges.error(line, f"at {time}, {fault.cause}")
        return study

    def _match(self, names: list[str]) -> dict[str, str]:
        """The title in the file of each source or group that has rows."""
        added = [title for title in self.ranges.names if title in _ADDED and title not in names]
        titles = [title for title in self.ranges.names if title not in added]
        with self.ranges.origin.reporting(None):
            matches = match_names(titles, names)
            unknown = [title for title, name in zip(titles, matches, strict=True) if not name]
            refuse_near_misses(unknown, set(names).difference(matches))
            for title in set(titles).difference(names):
                if (unit := split_unit(title).unit).lower() not in ("", "mw"):
                    raise ValueError(f"{quoted(title)} is in {unit}. Give the values in MW.")
        if None in matches:
            title = titles[matches.index(None)]
            lines = self.ranges.lines[:, self.ranges.names.index(title)]
            cause = f"{quoted(title)} is not among the sources and groups of --uncertainty"
            raise self.ranges.error(int(lines[lines > 0].min()), cause)
        return dict(zip(map(str, [*matches, *added]), [*titles, *added], strict=True))

    def _check_unit(self, study: Study) -> None:
        highs, peak = dict(zip(self.ranges.names, self.ranges.high.T, strict=True)), 0.0
        for _, name, capacity in rows(study.sources, "source_name", "source_capacity_mw"):
            if name in self._titles:
                values = highs[self._titles[name]]
                if fault := scale.beside_capacity(values, capacity, self.ranges.times.hours):
                    raise self.ranges.error(None, f"{quoted(name)} {fault}. Give all values in MW.")
                peak = max(peak, values[values > 0].max(initial=0))
        if fault := scale.beside_load(peak, fsum(study.buses.p_demand) * study.base_mva):
            self.warnings.append(f"{self.ranges.origin} is read as MW, but {fault}")

    def _with_group(self, study: Study, name: str) -> Study:
        """A group over the sources that have rows, and over the groups that hold any of them."""
        sources, groups = study.sources, study.groups
        key = max(groups.keys, default=0) + 1
        listed = {source for source, own in rows(sources, "source_name") if own in self._titles}
        if not listed:
            raise self.ranges.error(None, f"it has rows for {name}, but for no source")
        members = groups.signs(sources)
        outer = [g or key * (source in listed) for source, g in rows(sources, "source_group")]
        table = [
            (group, *row, parent or key * (not listed.isdisjoint(members[group])))
            for group, *row, parent in rows(groups, *Groups.names())
        ]
        groups = Groups.from_rows([*table, (key, name, -inf, inf, 0)])
        return replace(study, sources=replace(sources, source_group=outer), groups=groups)

    def _ranged(self, source: Source, row: Range | None) -> Source:
        if row is None:
            return source
        if row.low is None or row.high is None:
            cause = f"source {quoted(source.name)} needs both p_min_mw and p_max_mw"
            raise self.ranges.error(row.line, cause)
        return source.ranging(row.low, row.forecast, row.high)

    def _bounded(self, study: Study, given: dict[str, Range], digit: float, time: str) -> Groups:
        sums, members = range_rules.group_forecasts(study), study.groups.signs(study.sources)
        table = []
        for key, name, low, high, parent in rows(study.groups, *Groups.names()):
            if row := given.get(name):
                low, high = (
                    -inf if row.low is None else row.low,
                    inf if row.high is None else row.high,
                )
                apart = 0 if row.forecast is None else abs(row.forecast - sums[key])
                differs = apart > sum_slack(len(members[key]), digit)
                if row.forecast is not None and (
                    name == self._added or (differs and name in _ADDED)
                ):
                    below, above = self._deviations(study, name, row, members[key])
                    low, high = round(sums[key] + below, 10), round(sums[key] + above, 10)
                if differs and name not in (self._added, *self._warned):
                    self._warned.add(name)
                    self.warnings.append(
                        f"{self.ranges.origin}: at {time}, group {quoted(name)} has a forecast of "
                        f"{row.forecast:.10g} MW, but its members' add up to {sums[key]:.10g} MW"
                    )
            table.append((key, name, low, high, parent))
        return Groups.from_rows(table)

    def _deviations(
        self, study: Study, name: str, row: Range, signs: dict[int, int]
    ) -> tuple[float, float]:
        """How far the group's sum may move below and above its forecast."""
        centre = row.forecast or 0.0
        below = -inf if row.low is None else row.low - centre
        above = inf if row.high is None else row.high - centre
        sources = dict(zip(study.sources.keys, as_list(study.sources), strict=True))
        only_loads = all(sources[key].kind == "load" for key in signs)
        if not only_loads if name == "all_loads" else only_loads and centre < 0:
            below, above = -above, -below
        # A member with no rows was not in the fitted sum, so its own range comes on top.
        forecast_of = dict(zip(study.sources.keys, study.sources.forecasts_mw, strict=True))
        own_ranges = [
            sorted(sign * (end - forecast_of[key]) for end in (source.p_min_mw, source.p_max_mw))
            for key, sign in signs.items()
            if (source := sources[key]).name not in self._titles
        ]
        return below + fsum(s[0] for s in own_ranges), above + fsum(s[1] for s in own_ranges)
