from .by_station import stations as stations
from .designs import sweep as sweep
from .formats import check_file as check_file
from .methods import comparison as comparison
from .picture import save as save
from .searches import orders as orders
from .searches import tradeoff as tradeoff
from .traces import traffic as traffic
