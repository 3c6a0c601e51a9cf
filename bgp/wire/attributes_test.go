package wire

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

const (
	origin    = "40 01 01 00"
	emptyPath = "40 02 00"
	mandatory = origin + emptyPath
	pref100   = "40 05 04 00000064"

	everything = `40 01 01 02
		40 02 10  02 01 fa56ea00  01 02 00000001 00000002
		80 04 04 00000005  40 05 04 000000c8  40 06 00  c0 07 08 fa56ea00 c0000209
		e0 08 04 fde80001  80 09 04 c0000201  80 0a 08 c0000208 c0000209
		c0 10 10 0002fde800000001 4300000000000001
		c0 20 0c 000000010000000200000003`
)

var internal = Peering{AS4: true}

func parse(t *testing.T, list string, p Peering) Attributes {
	t.Helper()
	a, err := ParseAttributes(labtest.Unhex(list), p)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestAttributeBytes(t *testing.T) {
	want := Attributes{
		Origin: 2, ASPath: ASPath{{ASNs: []uint32{4200000000}}, {Set: true, ASNs: []uint32{1, 2}}},
		MED: 5, HasMED: true, LocalPref: 200, atomicAggregate: true, aggregator: aggregator{4200000000, 0xc0000209},
		Communities: []uint32{0xfde80001}, OriginatorID: 0xc0000201, ClusterList: []uint32{0xc0000208, 0xc0000209},
		ExtCommunities: []uint64{0x0002fde800000001, 0x4300000000000001},
		Opaque:         labtest.Unhex("c0 20 0c 000000010000000200000003"),
		partial:        1 << attrCommunities,
	}
	if got := parse(t, everything, internal); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if got := slices.Collect(want.Targets()); !slices.Equal(got, []RouteTarget{0x0002fde800000001}) {
		t.Errorf("targets %v", got)
	}
	wantBytes(t, want.Append(nil, internal), everything)
	wantBytes(t, want.Append(nil, Peering{External: true}), `40 01 01 02
		40 02 0a  02 01 5ba0  01 02 0001 0002
		80 04 04 00000005  40 06 00  c0 07 06 5ba0 c0000209  e0 08 04 fde80001  c0 10 08 0002fde800000001
		c0 11 10  02 01 fa56ea00  01 02 00000001 00000002  c0 12 08 fa56ea00 c0000209
		c0 20 0c 000000010000000200000003`)
}

func TestWhatIsPassedOnAndWhatIsDropped(t *testing.T) {
	for name, c := range map[string]struct {
		in   string
		from Peering
		out  string
	}{
		"unknown transitive":     {"c0 f0 02 aabb", internal, "e0 f0 02 aabb"},
		"with a long length":     {"d0 f0 0002 aabb", internal, "f0 f0 0002 aabb"},
		"unknown non-transitive": {"80 f0 02 aabb", internal, ""},
		"unused flags":           {"c7 08 04 00000001", internal, "c0 08 04 00000001"},
		"a repeat":               {"c0 08 04 00000001  c0 08 01 ff", internal, "c0 08 04 00000001"},
		"NEXT_HOP":               {"40 03 04 c0000201", internal, ""},
		"bad ATOMIC_AGGREGATE":   {"40 06 01 00", internal, ""},
		"narrow AGGREGATOR":      {"c0 07 06 0001 c0000201", internal, ""},
		"AGGREGATOR of AS 0":     {"c0 07 08 00000000 c0000201", internal, ""},
		"bad AS4_PATH":           {"c0 11 03 020100", Peering{}, ""},
		"internal from outside":  {"40 05 01 ff  80 09 04 c0000201  80 0a 04 c0000201", Peering{External: true}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			a := parse(t, mandatory+c.in, c.from)
			wantBytes(t, a.Append(nil, internal), mandatory+pref100+c.out)
		})
	}
}

func TestFaultsThatWithdrawTheRoutes(t *testing.T) {
	for name, list := range map[string]string{
		"no ORIGIN":             emptyPath,
		"no AS_PATH":            origin,
		"ORIGIN 3":              "40 01 01 03" + emptyPath,
		"optional ORIGIN":       "c0 01 01 00" + emptyPath,
		"empty segment":         origin + "40 02 02 0200",
		"short segment":         origin + "40 02 04 0201 0001",
		"confederation segment": origin + "40 02 06 0301 00000001",
		"AS 0":                  origin + "40 02 06 0201 00000000",
		"MED":                   mandatory + "80 04 03 000000",
		"LOCAL_PREF":            mandatory + "40 05 02 0064",
		"no communities":        mandatory + "c0 08 00",
		"communities":           mandatory + "c0 08 05 0000000100",
		"ORIGINATOR_ID":         mandatory + "80 09 05 c000020100",
		"CLUSTER_LIST":          mandatory + "80 0a 03 c00002",
		"extended communities":  mandatory + "c0 10 07 0002fde8000000",
		"large communities":     mandatory + "c0 20 04 00000001",
	} {
		_, err := ParseAttributes(labtest.Unhex(list), internal)
		if _, fatal := errors.AsType[*Notification](err); err == nil || fatal {
			t.Errorf("%s: got %v, want an error that keeps the session", name, err)
		}
	}
	_, err := ParseAttributes(labtest.Unhex("40 01 01 03  40 f0 00"), internal)
	wantCause(t, err, unrecognizedWellKnown) // the graver of two faults
}

func TestAS4Path(t *testing.T) {
	const path, as4 = origin + "40 02 08 0203 00c8 5ba0 0001", "c0 11 0a 0202 fa56ea00 00000001"
	for name, c := range map[string]struct {
		list string
		from Peering
		want []uint32
	}{
		"merged":              {path + as4, Peering{}, []uint32{200, 4200000000, 1}},
		"longer than AS_PATH": {origin + "40 02 04 0201 5ba0" + as4, Peering{}, []uint32{ASTrans}},
		"aggregated by an old AS": {
			path + as4 + "c0 07 06 00c8 c0000201  c0 12 08 fa56ea00 c0000201", Peering{}, []uint32{200, ASTrans, 1},
		},
		"from a new speaker":      {origin + "40 02 0a 0202 00000007 00000008" + as4, internal, []uint32{7, 8}},
		"bytes that read as wide": {origin + "40 02 0a 0202 0001 0002 0201 0003", Peering{}, []uint32{1, 2, 3}},
		"200 narrow ASNs": {
			origin + "50 02 0192 02c8" + strings.Repeat("0001", 200), Peering{}, slices.Repeat([]uint32{1}, 200),
		},
	} {
		if got := flat(parse(t, c.list, c.from).ASPath); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAnAggregatorSurvivesAnOldSpeaker(t *testing.T) {
	got := parse(t, mandatory+"c0 07 06 5ba0 c0000201  c0 12 08 fa56ea00 c0000201", Peering{}).aggregator
	if want := (aggregator{4200000000, 0xc0000201}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func flat(p ASPath) (asns []uint32) {
	for _, s := range p {
		asns = append(asns, s.ASNs...)
	}
	return asns
}

func TestPrependBeginsASegmentWhenItMust(t *testing.T) {
	for _, c := range []struct {
		path     ASPath
		segments int
	}{
		{nil, 1},
		{ASPath{{ASNs: []uint32{1}}}, 1},
		{ASPath{{Set: true, ASNs: []uint32{1, 2}}}, 2},
		{ASPath{{ASNs: slices.Repeat([]uint32{1}, 255)}}, 2},
	} {
		got := c.path.Prepend(9)
		if len(got) != c.segments || got.Len() != c.path.Len()+1 || got.Neighbor() != 9 || c.path.Count(9) > 0 {
			t.Errorf("%v became %v", c.path, got)
		}
	}
}

func FuzzAttributes(f *testing.F) {
	f.Add(labtest.Unhex(everything), true, false)
	as4 := labtest.Unhex(origin + "40 02 08 0203 00c8 5ba0 0001  c0 11 0a 0202 fa56ea00 00000001  d0 f0 0001 aa")
	f.Add(as4, false, true)
	f.Fuzz(func(t *testing.T, list []byte, as4, external bool) {
		p := Peering{AS4: as4, External: external}
		a, err := ParseAttributes(list[:min(len(list), MaxMessage)], p)
		if err != nil {
			return
		}
		sent := a.Append(nil, p)
		again, err := ParseAttributes(sent, p)
		if err != nil || again.ASPath.Len() != a.ASPath.Len() || !slices.Equal(again.Append(nil, p), sent) {
			t.Errorf("we send %x, and read that as %+v, %v", sent, again, err)
		}
	})
}
