package server

import (
	"math"
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"vtpe/server/internal/schema"
)

func TestTheEncoderAgreesWithTheGeneratedMessages(t *testing.T) {
	values := []any{
		uint64(0), uint64(math.MaxUint64), int64(0), int64(math.MinInt64), false, true, "", "größe",
		&schema.Enum{Name: "UP"}, []any{}, []any{"a", uint64(1), strings.Repeat("b", 200)}, nil,
	}
	for _, size := range []int{120, 16_370} { // to either side of where a length takes another byte
		for i := range 20 {
			values = append(values, strings.Repeat("c", size+i))
		}
	}
	var e encoder
	next := 0
	for _, owner := range schema.Get().Nodes {
		if owner.Owner != owner || len(owner.Leaves) == 0 {
			continue
		}
		r := record{owner: owner}
		for _, key := range owner.PathKeys {
			r.keys = append(r.keys, strings.Repeat(key.Name, next%30))
		}
		to, duplicates := []targetOrigin{{}, {target: "pe1"}, {"pe1", "openconfig"}}[next%3], uint32(next%2*300)
		want := &gpb.Notification{Prefix: to.prefix(elemsOf(owner, r.keys))}
		var gone []*schema.Node
		for _, leaf := range owner.Leaves {
			v, path := values[next%len(values)], &gpb.Path{Elem: elemsOf(leaf, r.keys)[len(want.Prefix.Elem):]}
			next++
			r.values = append(r.values, v)
			if v == nil {
				gone, want.Delete = append(gone, leaf), append(want.Delete, path)
				continue
			}
			update := &gpb.Update{Path: path, Val: setScalar(new(gpb.TypedValue), v), Duplicates: duplicates}
			want.Update = append(want.Update, update)
		}

		before, got := time.Now().UnixNano(), new(gpb.SubscribeResponse)
		encoded, err := proto.Marshal(e.response(to, r, gone, duplicates))
		if err == nil {
			err = proto.Unmarshal(encoded, got)
		}
		want.Timestamp = max(got.GetUpdate().GetTimestamp(), before)
		if err != nil || !proto.Equal(got.GetUpdate(), want) {
			t.Fatalf("%s: %v\ngot  %.2000v\nwant %.2000v", owner.Path, err, got, want)
		}
	}
	if next < len(values) {
		t.Errorf("only %d of %d values were tried", next, len(values))
	}
}
