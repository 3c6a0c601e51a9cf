package host

import (
	"fmt"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
)

// unmarkedTable prohibits every destination. It catches what enters by the internal link without
// a VRF's mark, which is also how the datapath asks whether an address is the host's own.
const unmarkedTable = 0x76747065

// ReservedTable reports whether no VRF may have this table on any host.
func ReservedTable(table uint32) bool {
	return table == unmarkedTable || table == unix.RT_TABLE_UNSPEC ||
		table >= unix.RT_TABLE_COMPAT && table <= unix.RT_TABLE_LOCAL
}

// AssignTables gives each VRF the table that it asks for, or else the one that it has, or
// else a free one. It changes nothing.
func AssignTables(vrfs []VRF, old map[string]uint32) (map[string]uint32, error) {
	var (
		tables  = make(map[string]uint32, len(vrfs))
		taken   = make(map[uint32]bool, len(vrfs))
		foreign foreignTables
	)
	for _, v := range vrfs {
		if v.Table == 0 {
			continue
		}
		if v.Table != old[v.Name] {
			if used, err := foreign.uses(v.Table); err != nil {
				return nil, err
			} else if used {
				return nil, &TableInUseError{VRF: v.Name, table: v.Table}
			}
		}
		tables[v.Name], taken[v.Table] = v.Table, true
	}
	for _, v := range vrfs {
		if table, ok := old[v.Name]; ok && v.Table == 0 && !taken[table] {
			tables[v.Name], taken[table] = table, true
		}
	}
	next := uint32(datapath.FirstTable)
	for _, v := range vrfs {
		for ; tables[v.Name] == 0; next++ {
			if taken[next] {
				continue
			}
			if used, err := foreign.uses(next); err != nil {
				return nil, err
			} else if !used {
				tables[v.Name] = next
			}
		}
	}
	return tables, nil
}

// foreignTables knows which routing tables something other than vtpe uses.
type foreignTables struct {
	inRules map[uint32]bool // read at first need
}

func (f *foreignTables) uses(table uint32) (bool, error) {
	if f.inRules == nil {
		f.inRules = map[uint32]bool{}
		err := dumpRules(func(r rule, ours bool) { f.inRules[r.table] = f.inRules[r.table] || !ours })
		if err != nil {
			return false, fmt.Errorf("list the host's routing rules: %w", err)
		}
	}
	used := f.inRules[table]
	err := rtnl.DumpRoutes(table, func(_ rtnl.RouteKey, ours bool) bool {
		used = used || !ours
		return !used
	})
	if err != nil {
		return false, fmt.Errorf("list routing table %d: %w", table, err)
	}
	return used, nil
}
