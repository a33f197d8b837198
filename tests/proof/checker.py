"""Confirm a proof from a results folder, in mpmath's interval arithmetic and with none of aaopf.

It takes small networks with one island, power limits, and sources at buses. A *form* is a vector of
intervals: a constant, then the factors of the sources' deviations, the remainders and the unknowns.
"""

import csv
import json
from pathlib import Path
from runpy import run_path

import numpy as np
from mpmath import iv
from scipy.optimize import linprog

CASE = Path(__file__).parents[2] / "models" / "case.py"
DECIMAL = 1e-25  # two intervals of the same decimal differ by less
LAST_BIT = 1e-15  # the stage file has the limits divided by the base, in floating point
iv.prec = 100


class Rejected(Exception):
    pass


def exact(number):
    return iv.mpf(str(number or 0))


def rows_of(path):
    with path.open(newline="") as file:
        return {(row["quantity"], row["element"]): row for row in csv.DictReader(file)}


def require(inner, low, high, what):
    if not (inner.a >= (iv.mpf(low) - DECIMAL).b and inner.b <= (iv.mpf(high) + DECIMAL).a):
        raise Rejected(f"{what}: {inner} is not within {low} and {high}")


class Range:
    """Over the shares of its range by which each source rises, and by which it falls."""

    def __init__(self, m, share):
        middle = [exact(m.source_forecast_mw[s].value) for s in m.SOURCES]
        ends = (m.source_p_max_mw, m.source_p_min_mw)
        self.forecasts, self.share = middle, exact(share)
        self.ends = np.array([exact(x[s].value) for x in ends for s in m.SOURCES]) - middle * 2
        self.rows, self.room = [0 * self.ends + 1], [exact(min(m.budget.value, len(middle)))]
        for group in m.GROUPS:
            within = np.array([group in self.groups_of(m, s) for s in m.SOURCES], int)
            for sign, end in ((1, m.group_max_mw[group]), (-1, m.group_min_mw[group])):
                self.rows.append(sign * np.tile(within, 2) * self.ends)
                self.room.append(sign * (exact(end.value) - within @ np.array(middle)))

    @staticmethod
    def groups_of(m, source):
        group = m.source_group[source]
        while group:
            yield group
            group = m.group_parent[group]

    def most(self, slopes):
        """By weak duality, which holds for whatever prices the LP gives."""
        gains, rows, room = np.tile(slopes, 2) * self.ends, np.array(self.rows), np.array(self.room)
        prices = np.zeros(len(room))
        if len(room) > 1 or room[0] < len(slopes):
            size = abs(floats(gains)).max() or 1
            solved = linprog(-floats(gains) / size, floats(rows), floats(room), bounds=(0, 1))
            prices = np.maximum(-solved.ineqlin.marginals, 0) * size
        prices = np.array([iv.mpf(float(price)) for price in prices])
        left = sum(iv.mpf(max(gain.b, 0)) for gain in gains - prices @ rows)
        return (self.share * (prices @ room + left)).b


def floats(intervals):
    return np.vectorize(lambda x: float(iv.mpf(x).mid))(intervals)


class Checker:
    def __init__(self, folder):
        self.m = m = run_path(str(CASE))["model"].create_instance(str(folder / "stages/opf.dat"))
        others = (
            m.PARAMETERS,
            m.DC_LINES,
            m.STORAGE,
            m.switch_shunts.value,
            m.range_scale.value != 1,
        )
        assert not any(map(bool, others)) and len(m.SYMBOLS) == len(m.SOURCES), "beyond the checker"
        self.policy, self.proven = rows_of(folder / "policy.csv"), rows_of(folder / "proven.csv")
        self.range = Range(m, json.loads((folder / "summary.json").read_text())["proof"]["share"])
        self.free = [bus for bus in m.BUSES if ("vm", str(bus)) not in self.policy]
        self.turning = [bus for bus in m.BUSES if bus not in m.REFERENCE_BUSES]
        self.first_remainder = 1 + len(m.SOURCES)
        self.first_unknown = self.first_remainder + 5 * len(m.BRANCHES) + len(m.BUSES)
        self.width = self.first_unknown + len(self.free) + len(self.turning) + 1

    def unit(self, place):
        return np.array([iv.mpf(int(k == place)) for k in range(self.width)])

    def rule(self, quantity, element, loss):
        """The value at the forecast, and the change."""
        row, form = self.policy.get((quantity, str(element)), {}), 0 * self.unit(0)
        for k, source in enumerate(self.m.SOURCES, 1):
            form[k] = exact(row.get(f"per_mw:{self.m.source_name[source]}"))
        return exact(row.get("at_forecast")), form + loss * exact(row.get("loss_share"))

    def expand(self, x):
        """Every quantity as a form about the point x, which need not be a solution."""
        m, one, base = self.m, self.unit(0), exact(self.m.base_mva.value)
        centres, unknowns = (
            iter(map(iv.mpf, x)),
            map(self.unit, range(self.first_unknown, self.width)),
        )
        u = {bus: (next(centres), next(unknowns)) for bus in self.free}
        angle = {bus: (next(centres), next(unknowns)) for bus in self.turning}
        loss = one * next(centres) + next(unknowns)
        for bus in m.BUSES:
            angle.setdefault(bus, (exact(m.va_start_deg[bus]) * iv.pi / 180, 0 * one))
            if bus not in u:
                vm, change = self.rule("vm", bus, 0 * one)
                u[bus] = iv.log(vm), change

        def setting(quantity, element):
            value, change = self.rule(quantity, element, loss)
            return (one * value + change) / base

        remainders = map(self.unit, range(self.first_remainder, self.first_unknown))
        found, over, self.arguments = {}, {}, []
        for bus in m.BUSES:
            self.arguments.append((2 * u[bus][1],))
            squared = (one + 2 * u[bus][1] + next(remainders)) * iv.exp(2 * u[bus][0])
            over[bus] = [squared * -exact(m.g_shunt[bus]), squared * exact(m.b_shunt[bus])]
            if not any(m.source_kind[s] == "load" and m.source_bus[s] == bus for s in m.SOURCES):
                over[bus][0] -= one * exact(m.p_demand[bus])
                over[bus][1] -= one * exact(m.q_demand[bus])
            found["u", bus] = one * u[bus][0] + u[bus][1]
        for k, source in enumerate(m.SOURCES):
            found["curtailed", source] = setting("curtailed", source)
            power = (one * self.range.forecasts[k] + self.unit(1 + k)) / base
            found["used", source] = power = power - found["curtailed", source]
            sign = -1 if m.source_kind[source] == "load" else 1
            over[m.source_bus[source]][0] += sign * power
            over[m.source_bus[source]][1] += sign * power * exact(m.source_q_per_p[source])
        for gen in m.GENERATORS:
            for k, quantity in enumerate(("pg", "qg")):
                found[quantity, gen] = setting(quantity, gen)
                over[m.gen_bus[gen]][k] += found[quantity, gen]
        for line in m.BRANCHES:
            i, j = m.from_bus[line], m.to_bus[line]
            s, b, t = u[i][1] + u[j][1], u[i][1] - u[j][1], angle[i][1] - angle[j][1]
            r0, r1, r2, r3, r4 = (next(remainders) for _ in range(5))
            self.arguments.append((s, b, t))
            found["angle", line] = one * (angle[i][0] - angle[j][0]) + t
            r, x, tap = (exact(each[line]) for each in (m.resistance, m.reactance, m.tap))
            g, h = r / (r**2 + x**2), x / (r**2 + x**2)  # the conjugate of the admittance
            turn = angle[i][0] - angle[j][0] - exact(m.shift_deg[line]) * iv.pi / 180
            for sign, bus, behind in ((1, i, tap**2), (-1, j, 1)):
                own = (
                    np.array([g, h - exact(m.charging[line]) / 2]) * iv.exp(2 * u[bus][0]) / behind
                )
                cos, sin = iv.cos(turn), sign * iv.sin(turn)
                other = np.array([h * sin - g * cos, -g * sin - h * cos])
                other *= iv.exp(u[i][0] + u[j][0]) / tap
                power = np.outer(own + other, one + s + r0) + np.outer(own, sign * (b + r1) + r2)
                power += np.outer([-other[1], other[0]], sign * (t + r3)) + np.outer(other, r4)
                found["end", line, sign] = power
                over[bus] = over[bus] - power
        return found, over

    def balances(self, over):
        return np.array([*(over[bus][0] for bus in over), *(over[bus][1] for bus in self.free)])

    def centre(self):
        """Newton's method, from the stored voltages and flat angles."""
        x = np.zeros(self.width - self.first_unknown)
        x[: len(self.free)] = [
            np.log(float(self.proven["vm", str(b)]["centre"])) for b in self.free
        ]
        for _ in range(12):
            found, over = self.expand(x.tolist())
            rows = floats(self.balances(over))
            if abs(rows[:, 0]).max() < 1e-13:
                break
            x -= np.linalg.solve(rows[:, self.first_unknown :], rows[:, 0])
        return found, over

    def check(self):
        found, over = self.centre()
        rows, known = self.balances(over), self.first_unknown
        inverse = np.array(iv.inverse(iv.matrix(rows[:, known:].tolist())).tolist())
        unknowns = -inverse @ rows[:, :known]

        def solved(form):
            form = form[:known] + form[known:] @ unknowns
            slopes = form[1 : self.first_remainder]
            linear = form[0] + iv.mpf([-self.range.most(-slopes), self.range.most(slopes)])
            return linear, form[self.first_remainder :]

        arguments = [[solved(form) for form in each] for each in self.arguments]
        box = np.array([iv.mpf(0)] * (known - self.first_remainder))
        for _ in range(60):  # Brouwer: the remainders must map into their own box
            sizes = ([abs(a + gains @ box).b for a, gains in each] for each in arguments)
            image = np.array([r for each in sizes for r in remainders_within(*each)])
            if all(new in old for new, old in zip(image, box, strict=True)):
                break
            box = image * iv.mpf(1.0005) + iv.mpf([-1e-24, 1e-24])
        else:
            raise Rejected("the remainders do not map into themselves")

        def bounds(form):
            linear, gains = solved(form)
            return linear + gains @ image

        self.compare(found, over, bounds)

    def compare(self, found, over, bounds):
        m, base = self.m, exact(self.m.base_mva.value)

        def stored(quantity, element, scale=base):
            row = self.proven[quantity, str(element)]
            return exact(row["lower"]) / scale, exact(row["upper"]) / scale

        def within(values, quantity, element, low, high, scale=base):
            ends = stored(quantity, element, scale)
            if values is not None:
                require(values, *ends, f"{quantity} {element}")
            require(
                iv.mpf([ends[0].a, ends[1].b]),
                exact(low) - LAST_BIT,
                exact(high) + LAST_BIT,
                f"{quantity} limit",
            )

        for gen in m.GENERATORS:
            is_set = m.gen_bus[gen] in self.free
            within(bounds(found["pg", gen]), "pg", gen, m.p_min[gen], m.p_max[gen])
            within(
                bounds(found["qg", gen]) if is_set else None, "qg", gen, m.q_min[gen], m.q_max[gen]
            )
        total = bounds(sum(found["pg", gen] for gen in m.GENERATORS))
        require(total, *stored("total_pg", "system"), "total_pg")
        for bus in m.BUSES:
            within(iv.exp(bounds(found["u", bus])), "vm", bus, m.v_min[bus], m.v_max[bus], 1)
            if bus not in self.free:
                ends = [stored("qg", gen) for gen in m.GENERATORS if m.gen_bus[gen] == bus]
                require(bounds(-over[bus][1]), *np.sum(ends, axis=0), f"Q at bus {bus}")
        for source in (s for s in m.SOURCES if m.source_curtailable[s]):
            require(bounds(found["curtailed", source]), 0, iv.inf, "curtailment")
            require(bounds(found["used", source]), -1e-5, iv.inf, "curtailed to zero")
        for line in m.BRANCHES:
            require(bounds(found["end", line, 1][0]), *stored("flow", line), f"flow {line}")
            degrees = bounds(found["angle", line]) * 180 / iv.pi
            require(degrees, m.angle_min_deg[line], m.angle_max_deg[line], f"angle {line}")
            for p, q in (found["end", line, 1], found["end", line, -1]):
                turn = iv.mpf(np.arctan2(*floats([q[0], p[0]])).item())
                cos, sin = iv.cos(turn), iv.sin(turn)
                size = iv.sqrt(bounds(p * cos + q * sin) ** 2 + bounds(q * cos - p * sin) ** 2)
                require(size, 0, exact(m.rating[line]), f"rating {line}")


def remainders_within(s, b=None, t=None):
    """Of a shunt or of a branch, for arguments of at most these sizes."""
    if max(s, b or 0, t or 0) > 1:
        raise Rejected("the remainders grow without bound")
    grown, up, both = iv.exp(s), iv.mpf([0, 1]), iv.mpf([-1, 1])
    if b is None:
        return [up * (grown - 1 - s)]
    sinh, cosh = (iv.exp(b) - iv.exp(-b)) / 2, (iv.exp(b) + iv.exp(-b)) / 2
    r3 = (grown - 1) * iv.sin(t) + t - iv.sin(t)
    r4 = grown * (iv.cos(t) - 1)
    return [
        up * (grown - 1 - s),
        both * (grown * sinh - b),
        up * grown * (cosh - 1),
        both * r3,
        up * r4,
    ]


def check(folder):
    """Raises Rejected unless the folder's policy is proven, with its intervals, for its share."""
    Checker(Path(folder)).check()
