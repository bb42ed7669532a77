from benchmarks import results


def test_the_results_page_shows_the_committed_results():
    page = results.PAGE.read_text("utf-8")
    assert results.with_tables(page) == page
    assert all(table in page for table in results.tables().values())
