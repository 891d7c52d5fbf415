"""The compiled inner loops: Laplace transforms, and the argument principle along a vertical line.

They read tables of numbers, so one compilation serves every model. A function is a sum over groups of a
polynomial times a product of transforms. A step along the line is taken only if a bound on the second
derivative shows that the function stays nearer to its chord than the chord is to zero, so the polygon of
the chords winds round zero as the function does.
"""

import math

import numpy as np

from ..._compiled import Entry, inlined

# A kernel is a sum of parts, and a part is a row of these columns:
#   POINT  weight at the age START
#   TAIL   weight times the gamma density of shape WIDTH and rate RATE, from START on
#   CELL   exp(-RATE*(s - START)) times a polynomial in (s - START)/WIDTH, of size PEAK and variation SWING
# MISFIT bounds the integral of the density's error.
POINT, TAIL, CELL = range(3)
KIND, START, MISFIT, WIDTH, RATE, PEAK, SWING, LENGTH, WEIGHT = range(9)

# For each transform: its value, bounds on it and two derivatives from here on up, and its error.
REAL, IMAG, SIZE, SLOPE, BEND, ERROR = range(6)

BLOCKED, TOO_LONG = -1, -2
_MOST_WORK = 10_000_000  # steps times terms, for one point
_ROUNDING = 8 * 2.0**-52

Table = np.ndarray


@inlined
def _norm(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def _wave(z: complex, age: float) -> complex:
    """exp(-z*age)"""
    if age == 0:
        return complex(1.0, 0.0)
    size = 1.0 if z.real == 0 else math.exp(-z.real * age)
    if z.imag == 0:
        return complex(size, 0.0)
    return complex(size * math.cos(z.imag * age), -size * math.sin(z.imag * age))


@inlined
def _cell(parts: Table, row: int, x: complex, far: complex) -> complex:
    """The integral over [0, 1] of the polynomial times exp(-x*u), where ``far`` is exp(-x)."""
    length, norm = int(parts[row, LENGTH]), _norm(x)
    if norm > 0.0625 * (length - 0.9) ** 2:
        inverse = x.conjugate() * (1 / norm)
        moment = (1 - far) * inverse
        total = moment * parts[row, WEIGHT]
        for k in range(1, length):
            moment = (k * moment - far) * inverse
            total += moment * parts[row, WEIGHT + k]
        return total
    # Near x = 0 the recurrence is stable only downwards.
    top = 2 * length + 7
    moment, total = far * (1 / (top + 1)), 0j
    for k in range(top, 0, -1):
        moment = (x * moment + far) * (1 / k)
        if k <= length:
            total += moment * parts[row, WEIGHT + k - 1]
    return total


@inlined
def _transforms(parts: Table, spans: Table, owners: Table, point: int, z: complex, out: Table) -> None:
    for k in range(out.shape[0]):
        for column in range(6):
            out[k, column] = 0.0
    for source in range(len(owners)):
        k = owners[source]
        for row in range(spans[point, source, 0], spans[point, source, 1]):
            start = parts[row, START]
            value = _wave(z, start)
            damping = 1.0 if z.real == 0 else math.sqrt(_norm(value))
            if parts[row, KIND] == POINT:
                value *= parts[row, WEIGHT]
                size = damping * abs(parts[row, WEIGHT])
                slope, bend = size * start, size * start * start
                error = damping * parts[row, MISFIT]
            elif parts[row, KIND] == TAIL:
                shape, rate = parts[row, WIDTH], parts[row, RATE]
                shifted = z + rate
                distance = math.sqrt(_norm(shifted))
                gain = rate / distance
                if shape == 1:
                    value *= shifted.conjugate() * (parts[row, WEIGHT] * gain / distance)
                else:
                    gain, angle = gain**shape, shape * math.atan2(shifted.imag, shifted.real)
                    value *= complex(math.cos(angle), -math.sin(angle)) * (parts[row, WEIGHT] * gain)
                size, reach = damping * gain * abs(parts[row, WEIGHT]), start + shape / distance
                slope, bend = size * reach, size * (reach * reach + shape / (distance * distance))
                error = damping * gain * parts[row, MISFIT] + _ROUNDING * size * shape
            else:
                width, peak = parts[row, WIDTH], parts[row, PEAK]
                x = (z + parts[row, RATE]) * width
                far = _wave(x, 1.0)
                value *= _cell(parts, row, x, far) * width
                growth = 1.0 if x.real >= 0 else math.sqrt(_norm(far))
                scale, end = damping * growth * width, start + width
                mass, reach = scale * peak, end
                if x.real > 1.5:
                    mass, reach = mass / x.real, start + 1.5 * width / x.real
                # Integration by parts: the transform falls as the variation over the frequency.
                falling = scale * (2 * peak + parts[row, SWING]) / (math.sqrt(_norm(x)) + 1e-300)
                size = min(mass, falling)
                slope, bend = min(mass * reach, falling * end), min(mass * reach * reach, falling * end * end)
                error = (damping * growth * parts[row, MISFIT] + 16 * _ROUNDING * mass) * (
                    size / mass if mass > 0 and parts[row, LENGTH] == 1 else 1.0
                )
            out[k, REAL] += value.real
            out[k, IMAG] += value.imag
            out[k, SIZE] += size
            out[k, SLOPE] += slope
            out[k, BEND] += bend
            out[k, ERROR] += error + _ROUNDING * (size + (abs(z.real) + abs(z.imag)) * slope)


@Entry
def transforms_at(parts: Table, spans: Table, owners: Table, points: Table, z: Table, out: Table) -> None:
    """Fill ``out[i]`` with the transforms of ``points[i]`` at ``z[i]``."""
    for i in range(len(points)):
        _transforms(parts, spans, owners, points[i], z[i], out[i])


@inlined
def _value(polynomials: Table, groups: Table, point: int, z: complex, transforms: Table) -> complex:
    total = 0j
    for group in range(len(groups)):
        first, degree = groups[group, 0], groups[group, 1]
        term = complex(polynomials[0, first + degree, point], 0.0)
        for k in range(first + degree - 1, first - 1, -1):
            term = term * z + polynomials[0, k, point]
        for place in range(groups[group, 2]):
            k = groups[group, 3 + place]
            term *= complex(transforms[k, REAL], transforms[k, IMAG])
        total += term
    return total


@inlined
def _bounds(
    polynomials: Table, groups: Table, point: int, radius: float, step: float, transforms: Table
) -> tuple[float, float, float]:
    """Over a step within ``|z| <= radius``: how far the function can be from its chord, its rounding error,
    and the size of all groups but the first."""
    deviation = noise = others = 0.0
    for group in range(len(groups)):
        first = groups[group, 0]
        size = slope = bend = error = 0.0
        for k in range(first + groups[group, 1], first - 1, -1):
            bend = bend * radius + 2 * slope
            slope = slope * radius + size
            size = size * radius + abs(polynomials[0, k, point])
            error = error * radius + polynomials[1, k, point]
        error += _ROUNDING * (groups[group, 1] + 1) * size
        for place in range(groups[group, 2]):
            k = groups[group, 3 + place]
            factor = transforms[k, SIZE]
            bend = bend * factor + 2 * slope * transforms[k, SLOPE] + size * transforms[k, BEND]
            slope = slope * factor + size * transforms[k, SLOPE]
            error = error * factor + size * transforms[k, ERROR]
            size *= factor
        deviation += min(0.125 * bend * step * step, 0.5 * slope * step, 2 * size)
        noise += error
        if group:
            others += size
    return deviation, noise, others


@inlined
def _lead(polynomials: Table, degree: int, point: int, radius: float, on_axis: bool) -> float:
    """A lower bound on ``|z|**degree`` times the real part of the first polynomial over ``z**degree``."""
    lead = 1.0
    for k in range(1, degree + 1):
        coefficient = polynomials[0, degree - k, point]
        if not on_axis:
            coefficient = -abs(coefficient)
        elif k & 1:
            coefficient = 0.0
        else:
            coefficient = min(-coefficient if k & 2 else coefficient, 0.0)
        lead = lead * radius + coefficient
    return lead


@inlined
def _clearance(here: complex, there: complex) -> float:
    """The distance of a chord from zero."""
    chord = there - here
    along, length = -(here.real * chord.real + here.imag * chord.imag), _norm(chord)
    if 0 < along < length:
        return abs(here.real * there.imag - here.imag * there.real) / math.sqrt(length)
    return math.sqrt(min(_norm(here), _norm(there)))


@inlined
def _note_seed(seeds: Table, i: int, z: complex, step: float, here: complex, there: complex) -> None:
    """Keep the zero of the chord if it lies beside this step and is among the nearest to the line."""
    gap = here - there
    share = here * gap.conjugate() * (1 / (_norm(gap) + 1e-300))
    if -0.5 <= share.real <= 1.5 and gap != 0:
        seed, worst = z + 1j * step * share, 0
        for k in range(seeds.shape[1]):
            if abs(seeds[i, k].imag - seed.imag) < 0.7 * step and abs(seeds[i, k].real - seed.real) < step:
                worst = k
                break
            if not abs(seeds[i, k].real - z.real) <= abs(seeds[i, worst].real - z.real):
                worst = k
        if not abs(seeds[i, worst].real - z.real) <= abs(seed.real - z.real):
            seeds[i, worst] = seed


@Entry
def count_right_of(
    parts: Table,
    spans: Table,
    owners: Table,
    polynomials: Table,
    groups: Table,
    points: Table,
    lines: Table,
    scratch: Table,
    seeds: Table,
    counts: Table,
) -> None:
    """Fill ``counts[i]`` with the number of zeros right of ``Re z = lines[i]``, or BLOCKED or TOO_LONG.

    ``polynomials[0]`` holds the coefficients, lowest first, and ``polynomials[1]`` their errors. A row of
    ``groups`` is: where its polynomial starts, its degree, the number of its transforms, and which they are.
    The first group is monic and has none. ``seeds[i]``, which starts infinite, gets guesses at nearby zeros.
    """
    degree, seeking = groups[0, 1], seeds.shape[1] > 0
    caution = 4.0 if seeking else 1.02
    for i in range(len(points)):
        point, line = points[i], lines[i]
        now, side, z = scratch[0], 0, complex(line, 0.0)
        _transforms(parts, spans, owners, point, z, now)
        here = _value(polynomials, groups, point, z, now)
        negative, turns, step, shrunk = here.real < 0, 0, 1.0, 0
        for k in range(len(now)):
            if now[k, SLOPE] > 0:
                step = now[k, SIZE] / now[k, SLOPE] * (0.25 if seeking else 1.0)
        counts[i] = TOO_LONG
        effort = 8 + len(groups)
        for source in range(len(owners)):
            effort += spans[point, source, 1] - spans[point, source, 0]
        for _ in range(max(_MOST_WORK // effort // (1 if line == 0 else 100), 1500)):
            ahead = complex(line, z.imag + step)
            radius = ahead.imag if line == 0 else math.sqrt(_norm(ahead))
            deviation, noise, others = _bounds(polynomials, groups, point, radius, step, now)
            needed = caution * deviation + noise
            clearance = math.sqrt(_norm(here))
            there = here
            if needed < clearance:
                _transforms(parts, spans, owners, point, ahead, scratch[1 - side])
                there = _value(polynomials, groups, point, ahead, scratch[1 - side])
                clearance = _clearance(here, there)
            if not needed < clearance:
                shrunk += 1
                hopeless = not (step > 1e-15 * z.imag and clearance < math.inf)
                if shrunk > 100 or hopeless:
                    counts[i] = BLOCKED
                    break
                step *= min(max(0.85 * math.sqrt(clearance / needed), 0.1), 0.7)
                continue
            if seeking:
                _note_seed(seeds, i, z, step, here, there)
            if (here.imag < 0) != (there.imag < 0):
                cross = here.real * there.imag - here.imag * there.real
                if (cross > 0) == (there.imag < 0):
                    turns += 1 if cross > 0 else -1
            # From here on up, the function over z**degree keeps to the right half-plane.
            if caution * others + noise < _lead(
                polynomials, degree, point, radius, line == 0 and not seeking
            ):
                angle = math.pi / 2 if line == 0 else math.atan2(ahead.imag, line)
                last = math.atan2(there.imag + 0.0, there.real)
                counts[i] = int(negative) - 2 * (turns + round((last - degree * angle) / (2 * math.pi)))
                break
            room = max(math.sqrt(_norm(there)) - noise, 0.0)
            step *= min(max(math.sqrt(0.65 * room / (caution * deviation + 1e-300)), 0.1), 4.0)
            z, here, side, shrunk = ahead, there, 1 - side, 0
            now = scratch[side]
