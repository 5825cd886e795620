"""A simulated freeway in SUMO, with trucks, an on-ramp and lane closures. It needs `pip install eclipse-sumo`.

Three lanes run for 9 km, and a ramp joins at km 7. In the middle of the 2.5 hours, the merge is overloaded.
"""

import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

STATION_KM = np.array([0.6, 1.3, 1.9, 2.7, 3.3, 4.0, 4.8, 5.4, 6.1, 6.7, 7.5, 8.1, 8.7])
MINUTES = 150
_SNAPSHOT_S = 5
_EDGES = {"up": (0, 7000, 3), "merge": (7000, 7250, 4), "down": (7250, 9000, 3)}  # from and to in metres, and lanes


def _call(folder, program, *arguments):
    """SUMO_BIN names the folder of SUMO's programs, if they are not on the PATH."""
    command = [str(Path(os.environ.get("SUMO_BIN", "")) / program), "--xml-validation", "never", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _write(path, root, lines):
    path.write_text(f"<{root}>\n" + "\n".join(lines) + f"\n</{root}>\n")


def _net(folder):
    nodes = [f'<node id="n{x}" x="{x}" y="0"/>' for x in (0, 7000, 7250, 9000)] + ['<node id="r" x="6500" y="-60"/>']
    edges = [
        f'<edge id="{name}" from="n{start}" to="n{end}" numLanes="{lanes}" speed="33.3" length="{end - start}"/>'
        for name, (start, end, lanes) in _EDGES.items()
    ]
    links = ['<connection from="ramp" to="merge" fromLane="0" toLane="0"/>']
    for lane in range(3):
        links.append(f'<connection from="up" to="merge" fromLane="{lane}" toLane="{lane + 1}"/>')
        links.append(f'<connection from="merge" to="down" fromLane="{lane + 1}" toLane="{lane}"/>')
    _write(folder / "n.xml", "nodes", nodes)
    _write(folder / "e.xml", "edges", [*edges, '<edge id="ramp" from="r" to="n7000" numLanes="1" speed="22"/>'])
    _write(folder / "c.xml", "connections", links)
    _call(folder, "netconvert", "-n", "n.xml", "-e", "e.xml", "-x", "c.xml", "--no-internal-links", "-o", "net.xml")


def _place(km):
    name = next(name for name, (_, end, _) in _EDGES.items() if 1000 * km < end)
    return name, 1000 * km - _EDGES[name][0]


def _demand(random, closure):
    """A lane is closed by a vehicle that breaks down in it."""
    lines = [
        '<vTypeDistribution id="mix">',
        '<vType id="car" probability="0.88" length="4.5" speedDev="0.1" tau="1.3"/>',
        '<vType id="truck" probability="0.12" vClass="truck" length="14" maxSpeed="24.5" tau="1.6"/>',
        "</vTypeDistribution>",
        '<route id="through" edges="up merge down"/><route id="joining" edges="ramp merge down"/>',
    ]
    height, departures = random.uniform(0.95, 1.05), []
    for minute in range(0, MINUTES, 5):
        peak = height * np.interp(minute, [35, 55, 90, 110], [0, 1, 1, 0])
        for route, flow_vph in (("through", 3800 + 700 * peak), ("joining", 350 + 900 * peak)):
            times = f'begin="{60 * minute}" end="{60 * minute + 300}" period="exp({flow_vph / 3600:.4f})"'
            entering = 'type="mix" departLane="free" departSpeed="avg"'
            departures.append((60 * minute, f'<flow id="{route}{minute}" route="{route}" {times} {entering}/>'))
    for lane in range(closure.lanes) if closure else ():
        edge, metres = _place(closure.position_km)
        entering = f'depart="{closure.start_s:.0f}" departLane="{lane}" departPos="stop" insertionChecks="none"'
        stop = f'<stop lane="{edge}_{lane}" endPos="{metres:.0f}" until="{closure.end_s:.0f}"/>'
        route = f'<route edges="{"up merge down" if edge == "up" else edge}"/>'
        departures.append(
            (closure.start_s, f'<vehicle id="broken{lane}" type="car" {entering}>{route}{stop}</vehicle>')
        )
    return lines + [line for _, line in sorted(departures)]


def simulate(folder, seed, closure=None, *, snapshots=False):
    """The (station, minute) speeds in km/h and flows in veh/h. A folder that has been run is only read.

    `snapshots` also records where every vehicle is, for `true_density`. The traffic is the same.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "done").exists() or (snapshots and not (folder / "vehicles.xml").exists()):
        (folder / "done").unlink(missing_ok=True)
        _net(folder)
        loops = [
            f'<inductionLoop id="{number}_{lane}" lane="{edge}_{lane}" pos="{metres:.0f}" period="60" file="e1.xml"/>'
            for number, (edge, metres) in enumerate(map(_place, STATION_KM))
            for lane in range(3)
        ]
        _write(folder / "loops.xml", "additional", loops)
        _write(folder / "demand.xml", "routes", _demand(np.random.default_rng(seed), closure))
        options = f"--end {60 * MINUTES} --seed {seed} --time-to-teleport -1 --collision.action none --no-step-log"
        if snapshots:
            options += f" --fcd-output vehicles.xml --fcd-output.attributes lane,pos --device.fcd.period {_SNAPSHOT_S}"
        _call(folder, "sumo", "-n", "net.xml", "-r", "demand.xml", "-a", "loops.xml", *options.split())
        (folder / "done").touch()
    count, speeds = np.zeros((2, len(STATION_KM), MINUTES))
    for item in ElementTree.parse(folder / "e1.xml").iter("interval"):
        cell = int(item.get("id").split("_")[0]), int(float(item.get("begin")) // 60)
        count[cell] += int(item.get("nVehContrib"))
        speeds[cell] += int(item.get("nVehContrib")) * float(item.get("speed")) * 3.6
    return speeds / np.where(count, count, np.nan), 60 * count


def true_density(folder, edges_km):
    """Vehicles per km on all lanes but the ramp, as (cell between `edges_km`, minute), of a run with `snapshots`."""
    vehicles = np.zeros((len(edges_km) - 1, MINUTES))
    for _, snapshot in ElementTree.iterparse(folder / "vehicles.xml"):
        if snapshot.tag == "timestep":
            places = [(vehicle.get("lane").split("_")[0], float(vehicle.get("pos"))) for vehicle in snapshot]
            km = [(_EDGES[edge][0] + metres) / 1000 for edge, metres in places if edge in _EDGES]
            vehicles[:, int(float(snapshot.get("time")) // 60)] += np.histogram(km, edges_km)[0]
            snapshot.clear()
    return vehicles * _SNAPSHOT_S / 60 / np.diff(edges_km)[:, None]
