package host

import (
	"fmt"
	"math"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// usualPriority puts our rules after the host's local table and before its main one.
const usualPriority = 1000

// rule sends the host's own lookups to a table. It matches only what is a VRF's, so it can go before any other.
type rule struct {
	family     int
	priority   int // in a plan, 0 or 1 until placeRules
	table      uint32
	mark, mask uint32 // with a mask of zero, any mark
	iif, oif   string
}

// markRule is for what has the table's number as its mark.
func markRule(family int, table uint32) rule {
	return rule{family: family, table: table, mark: table, mask: math.MaxUint32}
}

// unmarkedRule is for what enters by the internal link and is no VRF's.
func unmarkedRule(family int) rule {
	return rule{family: family, table: unmarkedTable, mask: math.MaxUint32, iif: insideName}
}

func (r rule) key() any       { return r }
func (r rule) String() string { return fmt.Sprintf("the rule for table %d", r.table) }

func (r rule) message() *netlink.Rule {
	m := netlink.NewRule()
	m.Family, m.Priority, m.Table, m.Protocol = r.family, r.priority, int(r.table), rtnl.Protocol
	m.IifName, m.OifName = r.iif, r.oif
	if r.mask != 0 {
		m.Mark, m.Mask = r.mark, &r.mask
	}
	return m
}

func (r rule) add(*kernel) error {
	return ignoreExists(netlink.RuleAdd(r.message()))
}

func (r rule) remove(*kernel) error {
	return netlink.RuleDel(r.message())
}

// dumpRules visits the rules of both families.
func dumpRules(visit func(r rule, ours bool)) error {
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		rules, err := rtnl.RetryDump(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
		if err != nil {
			return err
		}
		for _, m := range rules {
			r := rule{
				family: family, priority: m.Priority, table: uint32(m.Table),
				mark: m.Mark, iif: m.IifName, oif: m.OifName,
			}
			if m.Mask != nil {
				r.mask = *m.Mask
			}
			visit(r, m.Protocol == rtnl.Protocol)
		}
	}
	return nil
}

func ourRules() (objects []object, err error) {
	err = dumpRules(func(r rule, ours bool) {
		if ours {
			objects = append(objects, r)
		}
	})
	return objects, err
}

// choosePriority returns the first of two priorities at which our rules come before the host's. It is never zero: the
// kernel numbers a new rule one below the first that is not at zero, and programs such as wg-quick count on that.
func choosePriority() (int, error) {
	priority := usualPriority
	err := dumpRules(func(r rule, ours bool) {
		if !ours && r.priority > 1 {
			priority = min(priority, max(r.priority-2, 1))
		}
	})
	if err != nil {
		return usualPriority, fmt.Errorf("list the host's routing rules: %w", err)
	}
	return priority, nil
}
