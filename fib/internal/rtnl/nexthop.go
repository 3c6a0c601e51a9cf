package rtnl

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// FirstNexthopID is far above the numbers that the kernel and FRR choose.
const FirstNexthopID = 0x76000000

// Nexthops returns the IDs of our nexthop objects, in order.
func Nexthops() ([]uint32, error) {
	ids, err := RetryDump(listNexthops)
	if err != nil {
		err = fmt.Errorf("list next hops: %w", err)
	}
	return ids, err
}

func listNexthops() (ids []uint32, err error) {
	err = Dump(unix.RTM_GETNEXTHOP, func(message []byte) bool {
		id := uint32Of(Attributes(message[sizeofNhmsg:])[unix.NHA_ID])
		if message[2] == Protocol && id >= FirstNexthopID {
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

// DeleteNexthops deletes all our nexthop objects, and so all of BGP's routes.
func DeleteNexthops() error {
	ids, err := Nexthops()
	if err != nil {
		return err
	}
	b, err := OpenBatch()
	if err != nil {
		return err
	}
	defer b.Close()
	for _, id := range slices.Backward(ids) {
		b.DeleteNexthop(id)
	}
	_, err = b.Finish()
	return err
}
