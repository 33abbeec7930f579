

def test_narrowings_are_given_no_true_count(rtresp):
    _, out, _ = rtresp("replay", "sim:severe", "--duration", "600")
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line.strip()}
    assert (len(rows["narrowing"]), len(rows["apnea"])) == (2, 3)  # found and time; and true
