package host

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// Rules come after the host's local table and before its main one.
const (
	rulePriority      = 1000
	guardRulePriority = 1001
)

// rule sends the host's own lookups to a table: for a VRF, those marked with the table's number.
type rule struct {
	family int
	table  uint32
}

func (r rule) key() any       { return r }
func (r rule) String() string { return fmt.Sprintf("the rule for table %d", r.table) }

func (r rule) message() *netlink.Rule {
	m := netlink.NewRule()
	m.Family, m.Table, m.Protocol = r.family, int(r.table), rtnl.Protocol
	if r.table == guardTable {
		m.Priority, m.IifName = guardRulePriority, insideName
	} else {
		m.Priority, m.Mark = rulePriority, r.table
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
		for _, r := range rules {
			visit(rule{family: family, table: uint32(r.Table)}, r.Protocol == rtnl.Protocol)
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
