MODULES: list[object] = []
