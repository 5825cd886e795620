def after_run(layout, outcome, settings):
    return None
