import h3
import numpy as np
import pytest
from town import settings

from flagfall.core import Place
from flagfall.core.zones import load_zones


def test_h3_is_the_default():
    zones = load_zones(settings().zones)
    lat, lon = np.array([40.75, -33.9, 40.75]), np.array([-73.99, 151.2, -73.99])
    cells = [h3.latlng_to_cell(a, b, 8) for a, b in zip(lat, lon, strict=True)]
    assert [h3.int_to_str(int(zone)) for zone in zones.of(lat, lon)] == cells
    assert zones.center(zones.of(lat, lon)[1]) == Place(*h3.cell_to_latlng(cells[1]))


def test_grid_counts_by_rows_and_holds_outsiders_at_its_edge():
    zones = load_zones(settings(zones__grid=[0, 0, 2, 3], zones__rows=2, zones__columns=3).zones)
    assert zones.of(np.array([0.5, 0.5, 1.5, 9, -1]), np.array([0.5, 2.5, 1.5, 9, 1.2])).tolist() == [0, 2, 4, 5, 1]
    assert zones.center(5) == Place(1.5, 2.5)


def test_a_list_takes_the_nearest_centre(tmp_path):
    (tmp_path / "z.csv").write_text("zone,lat,lon\nwest,0,179.9\neast,0,-179.0\n")
    zones = load_zones(settings(zones__file=tmp_path / "z.csv").zones)
    assert zones.of(np.zeros(2), np.array([-179.9, -179.2])).tolist() == [0, 1]
    assert zones.center(1).lon == pytest.approx(-179)
