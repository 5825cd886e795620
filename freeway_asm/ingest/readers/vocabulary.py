"""What a column with an unusual name may hold. These are guesses: they are proposed to the user, and never acted on."""

import re
import unicodedata

from .naming import column_name, split_unit

# The first role that has a word of the name wins. Words are matched whole, without accents.
_WORDS = {
    None: r"limit|std|dev|percentile|p?85|min|max|quality|status|flags?|lat(itude)?|lon(gitude)?|lng|index|points",
    "observed": r"observed",
    "imputed": r"imputed|estimated|interpolated",
    "occupancy": r"occ\w*|belegung\w*|bezetting\w*|ocupacion|obsazenost|taux",
    "speed": r"\w*speeds?|spd|velocity|v|vkfz|vmed|vitesse|geschw\w*|\w*snelheid|velocidad|velocita|rychlost|kmh|mph",
    "flow": r"\w*flows?|q|qkfz|debit|intensit\w*|intensidad|verkehrsstarke|flusso|vph",
    "count": r"counts?|cnt|\w*volumes?|vol|vehicles|vehs?|cars|n|kfz|anzahl|aantal|fahrzeuge|nombre|pocet|nveh\w*",
    "lanes": r"lanes|numberlanes|spuren|rijstroken|voies",
    "lane": r"lane\w*|spur|fahrspur|fahrstreifen|fs|rijstrook|voie|carril|corsia|pruh",
    "direction": r"direction|dir|bound|heading|richtung|fahrtrichtung|richting|sens|sentido|carriageway",
    "position": r"position|pos|km|mi|miles?|milepost|milemarker|mp|pm|postmile|chainage|kilomet\w+|hectometer|pk",
    "freeway": r"freeway|fwy|road|route|highway|hwy|motorway|corridor|autobahn|strasse|weg|autoroute",
    "vehicle_class": r"class|category|fahrzeugklasse|voertuigcategorie",
    "station": r"station\w*|detector\w*|det|detid|sensor\w*|site\w*|vds|loop|mq|messstelle|messquerschnitt|zahlstelle"
    r"|capteur|meetlocatie|meetpunt|location|gantry|device|id",
}


def guessed_role(name: str) -> str | None:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z]+|85", column_name(plain))
    if (unit := split_unit(column_name(plain))[1]) and unit.startswith("veh/"):
        return "flow"
    if re.search(r"(anzahl|aantal|nombre|number|num|no)_\w*(spuren|streifen|stroken|voies|lanes)$", column_name(plain)):
        return "lanes"
    return next((role for role, known in _WORDS.items() if any(re.fullmatch(known, word) for word in words)), None)
