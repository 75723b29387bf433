"""Write the SYNTHETIC spreadsheet of two made-up regencies that `estimator example` hands out."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

WEEKS = 48
# The population, and R0 at weeks 0, 12, 24, 36 and 48.
REGENCIES = {
    "Kab. Contoh Utara": (480_000, [1.7, 1.1, 0.8, 1.5, 1.2]),
    "Kota Contoh": (1_250_000, [1.4, 1.4, 0.9, 1.0, 1.5]),
}


def weekly_counts(people, r0, random):
    def slope(t, y):
        s, e, i, r = y[:4]
        new = np.interp(t, np.linspace(0, 7 * WEEKS, 5), r0) * 0.2004 * s * i / people
        return [r / 300 - new, new - e / 3.5, e / 3.5 - 0.2004 * i, 0.2 * i - r / 300, e / 3.5, 0.0004 * i]

    totals = solve_ivp(
        slope, (0, 7 * WEEKS), [people - 120, 60, 60, 0, 0, 0], t_eval=7 * np.arange(WEEKS + 1), rtol=1e-9
    ).y[4:]
    onsets, deaths = np.diff(totals)
    return random.poisson(0.25 * onsets * random.gamma(40, 1 / 40, WEEKS)), random.poisson(deaths)


def main():
    random = np.random.default_rng(0)
    lines = [
        "DATA SINTETIS (SYNTHETIC DATA): LAPORAN MINGGUAN ISPA;;;;;",
        "TAHUN 2024;;;;;",
        ";;;;;",
        "No;Kabupaten;Minggu ke-;Kasus;Meninggal;Penduduk",
    ]
    for name, (people, r0) in REGENCIES.items():
        for week, (cases, deaths) in enumerate(zip(*weekly_counts(people, r0, random), strict=True), 1):
            lines.append(
                f"{len(lines) - 3};{name};{week};" + f"{cases:,};{deaths};{people:,}".replace(",", ".")
            )
    lines.append("Sumber: data rekaan, bukan data sebenarnya;;;;;")
    (Path(__file__).parent.parent / "estimator/examples/kasus_sintetis.csv").write_text(
        "\n".join(lines) + "\n", encoding="utf-8"
    )


if __name__ == "__main__":
    main()
