import numpy as np

from cosim_controllers.models.roads import RoadNetwork


def test_the_quickest_path_avoids_a_jam_and_leaving_later_never_arrives_sooner():
    delay = np.ones((24, 3))
    delay[8, 0] = 5
    network = RoadNetwork(
        3, np.array([0, 0, 1]), np.array([2, 1, 2]), np.array([10.0, 8, 8]), np.full(3, 40.0), delay, 1.0
    )
    assert (network.trip(0, 2, 7).places, network.trip(0, 2, 8).places) == ([0, 2], [0, 1, 2])
    assert np.all(np.diff([hour + network.trip(0, 2, hour).hours for hour in np.arange(7, 10, 0.05)]) >= 0)
