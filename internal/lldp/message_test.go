package lldp

import (
	"encoding/binary"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab/labtest"
)

const (
	mandatory = "0206 05 01c0000201  0403 05 6531  0602 0078"
	ours      = mandatory + "0802 6531  0a02 6231  0c04 76747065  0e04 00100010" +
		"100c 05 01c0000201 01 00000000 00  0000"
)

func TestOurMessageOnTheWire(t *testing.T) {
	m := Config{Address: netip.MustParseAddr("192.0.2.1"), SystemName: "b1", Hello: 30 * time.Second}.message("e1")
	if got := m.marshal(); !reflect.DeepEqual(got, labtest.Unhex(ours)) {
		t.Errorf("sent %x, want %s", got, ours)
	}
	if got, err := parse(labtest.Unhex(ours)); err != nil || !reflect.DeepEqual(got, m) {
		t.Errorf("read %+v, %v; want %+v", got, err, m)
	}
}

var badMessages = map[string]struct{ frame, want string }{
	"empty":           {"", "TLV 1 has type 0"},
	"port first":      {"0403 05 6531", "TLV 1 has type 2"},
	"no time to live": {"0202 0761 0403 056531 0000", "TLV 3 has type 0"},
	"empty chassis":   {"0201 07", "chassis ID has length 1"},
	"long port":       {"0202 0761 0501" + strings.Repeat("61", 257), "port ID has length 257"},
	"short TTL":       {"0202 0761 0403 056531 0601 00", "time to live has length 1"},
	"second chassis":  {mandatory + "0202 0761", "a second TLV of type 1"},
	"overrun":         {mandatory + "0a05 61", "length 5, but 1 bytes remain"},
	"half a header":   {mandatory + "0a", "inside a TLV's header"},
}

func TestBadMessages(t *testing.T) {
	for name, c := range badMessages {
		if _, err := parse(labtest.Unhex(c.frame)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want %q", name, err, c.want)
		}
	}
}

func TestABadOptionalTLVSpoilsOnlyItself(t *testing.T) {
	m, err := parse(labtest.Unhex(mandatory + "0e01 00  1000  1003 ff0102  fe04 0080c201  0a05 611b5bff62"))
	if err != nil || m.Capabilities != 0 || m.Addresses != nil || m.SystemName != "a [\ufffdb" {
		t.Errorf("read %+v, %v", m, err)
	}
}

func TestIDsAsText(t *testing.T) {
	for id, want := range map[ID]string{
		{macAddress, "\x00\x01\x02\x03\x04\xff"}: "00:01:02:03:04:ff",
		{networkAddress, "\x01\xc0\x00\x02\x01"}: "192.0.2.1",
		{interfaceName, "Gi1/0/2"}:               "Gi1/0/2",
		{locallyAssigned, "a\x1b"}:               "0x611b",
	} {
		if id.String() != want {
			t.Errorf("%q is shown as %s, want %s", id.Value, id, want)
		}
	}
}

// The expected values are what tshark reads.
func TestCapturesOfRealDevices(t *testing.T) {
	address := netip.MustParseAddr
	for file, want := range map[string]message{
		"cisco-cat9k.pcap": {
			Chassis: ID{macAddress, "\xc0\x64\xe4\xa9\x9b\x80"}, Port: ID{interfaceName, "Gi1/0/2"}, TTL: 120,
			SystemName: "cisco-bt-switch", PortDescription: "GigabitEthernet1/0/2", Capabilities: 0x14, Enabled: 0x04,
			Addresses: []ManagementAddress{{address("192.168.1.1"), 3, 53}},
		},
		"cisco-sg200.pcap": {
			Chassis: ID{macAddress, "\x00\x35\x35\x35\x35\x35"}, Port: ID{interfaceName, "g1"}, TTL: 120,
		},
		"linux-host.pcap": {
			Chassis: ID{macAddress, "\x00\x23\x54\xc2\x57\x02"},
			Port:    ID{macAddress, "\x00\x23\x54\xc2\x57\x02"}, TTL: 120,
			SystemName: "upstairs.ofcourseimright.com", PortDescription: "eth0", Capabilities: 0x9c, Enabled: 0x08,
			Addresses: []ManagementAddress{
				{address("62.12.173.114"), 2, 2},
				{address("2001:8a8:1006:4:223:54ff:fec2:5702"), 2, 2},
			},
		},
	} {
		t.Run(file, func(t *testing.T) {
			pcap, err := os.ReadFile(labtest.Shared(t, "captures/lldp/"+file))
			if err != nil {
				t.Fatal(err)
			}
			const fileHeader, recordHeader, ethernet = 24, 16, 14
			record := pcap[fileHeader:]
			got, err := parse(record[recordHeader:][ethernet:binary.LittleEndian.Uint32(record[8:])])
			got.SystemDescription = ""
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("read %+v, %v\nwant %+v", got, err, want)
			}
		})
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(labtest.Unhex(ours))
	for _, c := range badMessages {
		f.Add(labtest.Unhex(c.frame))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		m, err := parse(frame)
		if err != nil {
			return
		}
		if shown := m.Chassis.String() + m.Port.String() + m.SystemName; strings.ContainsFunc(shown, unprintable) {
			t.Errorf("would show %q", shown)
		}
		again, err := parse(m.marshal())
		if err != nil || again.Chassis != m.Chassis || again.Port != m.Port ||
			!reflect.DeepEqual(again.Addresses, m.Addresses) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
