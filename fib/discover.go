package fib

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func init() {
	nl.EnableErrorMessageReporting = true // the kernel's own words for a refusal
}

// discover finds what an earlier daemon left, by the marks on its objects and by its journal.
// BGP's routes are not listed: they go with their next hops.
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
		func() ([]object, error) { return ourFilters(links, j), nil },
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
	if err := errors.Join(k.converge(nil), deleteNexthops(), deleteInside()); err != nil {
		return fmt.Errorf("clean up: %w", err)
	}
	return nil
}

// ourNexthops returns their numbers, in order.
func ourNexthops() (ids []uint32, err error) {
	err = dump(unix.RTM_GETNEXTHOP, func(message []byte) bool {
		if id := uint32Of(attributes(message[sizeofNhmsg:])[unix.NHA_ID]); message[2] == protocol && id >= firstNexthopID {
			ids = append(ids, id)
		}
		return true
	}, rawData(make([]byte, sizeofNhmsg)))
	slices.Sort(ids)
	return ids, err
}

type rawData []byte

func (r rawData) Len() int          { return len(r) }
func (r rawData) Serialize() []byte { return r }

// deleteNexthops takes all of BGP's routes with them.
func deleteNexthops() error {
	ids, err := consistently(ourNexthops)
	if err != nil {
		return fmt.Errorf("list next hops: %w", err)
	}
	b, err := openBatch()
	if err != nil {
		return err
	}
	defer b.close()
	for _, id := range slices.Backward(ids) {
		b.deleteNexthop(id)
	}
	_, err = b.finish()
	return err
}
