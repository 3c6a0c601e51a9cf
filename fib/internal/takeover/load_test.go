package takeover

import (
	"maps"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"vtpe/fib/internal/datapath"
	"vtpe/internal/lab/labtest"
)

func TestADatapathWithoutVRFCountersIsTakenOver(t *testing.T) {
	labtest.NeedRoot(t)
	spec, err := datapath.Spec(datapath.Capacity{Tunnels: 1, Peers: 1})
	if err != nil {
		t.Fatal(err)
	}
	found := map[string]*ebpf.Map{}
	for _, name := range slices.Concat(datapath.InheritedMaps, datapath.OptionalMaps) {
		if found[name], err = ebpf.NewMap(spec.Maps[name]); err != nil {
			t.Fatal(err)
		}
		defer found[name].Close()
	}
	delete(found, "vrf_counters")
	if chosen, err := chooseMaps(spec, found); err != nil || !maps.Equal(chosen, found) {
		t.Errorf("took over %v of %v: %v", chosen, found, err)
	}
}
