from jam_parts
