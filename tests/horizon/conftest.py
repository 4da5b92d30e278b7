import pytest

from gridmarket.horizon import pools, tasks
from gridmarket.horizon.task_clearer import TaskClearer


@pytest.fixture
def short_tasks(monkeypatch):
    """Uncoupled periods are cut every four, as a large grid's are every few hundred."""
    monkeypatch.setattr(tasks, "_LEAST_PERIODS", 4)
    monkeypatch.setattr(tasks, "_LEAST_CELLS", 1)


@pytest.fixture
def backwards(monkeypatch):
    """Workers that start no process. The job is packed as ever, and done last task first."""
    jobs = []

    def pool(job, backlog, *_):
        jobs.append(job)
        backlog.waiting.reverse()
        return pools.here(job.unpacked(), backlog)

    monkeypatch.setattr(pools, "on_processes", pool)
    return jobs


@pytest.fixture
def cleared(monkeypatch):
    """The kept periods of each cut that this process clears, less the numbered coarse pass."""
    seen, clear = [], TaskClearer.clear

    def noting(self, cut, **more):
        outcome = clear(self, cut, **more)
        if not isinstance(self.main.compiler.book.case.periods[0], int):
            seen.append(cut.kept)
        return outcome

    monkeypatch.setattr(TaskClearer, "clear", noting)
    return seen
