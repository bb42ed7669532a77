from benchmarks import results


def test_the_pages_show_the_committed_results():
    pages = "".join(page.read_text("utf-8") for page in results.PAGES)
    assert results.with_tables(pages) == pages
    assert all(table in pages for table in results.tables().values())
