def report_lines(summary, tables):
    return [""]
