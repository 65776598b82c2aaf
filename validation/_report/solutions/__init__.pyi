from .figures import (
    draw_dwells as draw_dwells,
    draw_solution as draw_solution,
    draw_trajectories as draw_trajectories,
)
from .growth_page import GrowthReport as GrowthReport
from .paper_figures import draw_paper_figures as draw_paper_figures
from .summaries import (
    solution_json as solution_json,
    solution_table as solution_table,
    solution_text as solution_text,
)
