package fib

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

func init() {
	nl.EnableErrorMessageReporting = true // the kernel's own words for a refusal
}

// discover finds what an earlier daemon left, by the marks on its objects and by its journal.
// Remote routes are not listed: they go with the internal link.
func discover(store Store) (*kernel, error) {
	in, err := findInside()
	if err != nil {
		return nil, err
	}
	// Without the link the host has restarted, and the journal tells of another kernel.
	j, err := openJournal(store, in != nil)
	if err != nil {
		return nil, err
	}
	links, err := consistently(netlink.LinkList)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}

	var found plan
	for _, find := range []func() ([]object, error){
		ourRules,
		func() ([]object, error) { return ourFilters(links, j) },
		func() ([]object, error) { return j.settings(), nil },
		func() ([]object, error) { return ourAddresses(links) },
		ourRoutes,
	} {
		objects, err := consistently(find)
		if err != nil {
			return nil, fmt.Errorf("look for what an earlier vtpe left: %w", err)
		}
		found.add(0, objects...)
	}

	k := &kernel{journal: j, placed: map[any]*placed{}}
	for _, s := range found {
		p := &placed{step: s, doubted: true}
		k.order, k.placed[s.key()] = append(k.order, p), p
	}
	return k, nil
}

// Cleanup removes all that a daemon with this store put into the kernel, and restores the
// settings that it changed. It fails if a daemon is running in this network namespace.
func Cleanup(store Store) error {
	if err := checkPrivilege(); err != nil {
		return err
	}
	claim, err := claimNamespace()
	if err != nil {
		return err
	}
	defer claim.Close()
	k, err := discover(store)
	if err != nil {
		return err
	}
	if err := errors.Join(k.converge(nil), deleteInside()); err != nil {
		return fmt.Errorf("clean up: %w", err)
	}
	return nil
}
