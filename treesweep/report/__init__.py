"""Results for people and for other programs: the summary, the page, and the files of a run folder."""
