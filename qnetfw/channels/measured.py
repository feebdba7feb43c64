"""Link qualities that the user supplies."""

from typing import Literal

import numpy as np

from qnetfw.plugin import Channel, LinkQuality, Network


class Measured(Channel):
    """Takes `success_probability` and `fidelity` from the topology's `links` table, as final values."""

    kind: Literal["measured"] = "measured"
    needs = ("measured_success_probability", "measured_fidelity")
    varies_with_capacity = False

    def evaluate(self, network: Network) -> LinkQuality:
        return LinkQuality(
            success_probability=np.asarray(network.measured_success_probability),
            fidelity=np.asarray(network.measured_fidelity),
        )
