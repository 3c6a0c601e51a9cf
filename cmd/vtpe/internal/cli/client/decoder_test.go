package client

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"
)

func TestTheDecoderReadsWhatTheGeneratedMessagesWrite(t *testing.T) {
	d := decoder{paths: map[string]string{}}
	marshal := func(r *gnmi.SubscribeResponse) []byte {
		b, err := proto.Marshal(r)
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
	for i, name := range []string{"red", "blue"} {
		b := marshal(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: &gnmi.Notification{
			Timestamp: 1, Prefix: &gnmi.Path{Elem: Path(nil).To("/vrfs/vrf", "name", name)},
			Update: []*gnmi.Update{
				{
					Path: &gnmi.Path{Elem: Path(nil).At("state/routes")}, Duplicates: 2,
					Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: uint64(i)}},
				},
				{
					Path: &gnmi.Path{Elem: Path(nil).At("state/up")},
					Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_BoolVal{BoolVal: i == 1}},
				},
				{
					Path: &gnmi.Path{Elem: Path(nil).At("state/name")},
					Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: name}},
				},
			},
		}}})
		e, synced, err := d.response(b)
		routes, up := e.Uint("state/routes"), e.Bool("state/up")
		if err != nil || synced || e.Key("/vrfs/vrf", "name") != name || e.Text("state/name") != name ||
			routes == nil || *routes != uint64(i) || up == nil || *up != (i == 1) {
			t.Errorf("%s: read %v, %v, %v", name, e, synced, err)
		}
		for size := 1; size < len(b); size++ {
			if _, _, err := d.response(b[:size]); err == nil {
				t.Errorf("%s: %d of %d bytes give no error", name, size, len(b))
			}
		}
	}
	sync := &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}
	if _, synced, err := d.response(marshal(sync)); err != nil || !synced {
		t.Errorf("sync_response is read as %v, %v", synced, err)
	}
}
