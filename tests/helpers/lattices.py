"""Hubbard models as FCIDUMP files."""


def hubbard_ring(path, sites, repulsion, electrons=None):
    lines = [f"&FCI NORB={sites},NELEC={electrons or sites},MS2={(electrons or sites) % 2},", "&END"]
    lines += [f"{repulsion:.1f} {p} {p} {p} {p}" for p in range(1, sites + 1)]
    lines += [f"-1.0 {p % sites + 1} {p} 0 0" for p in range(1, sites + 1)]
    path.write_text("\n".join([*lines, "0.0 0 0 0 0", ""]))
    return str(path)
