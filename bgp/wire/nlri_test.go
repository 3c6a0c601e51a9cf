package wire

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"

	"vtpe/internal/lab/labtest"
)

func wantBytes(t *testing.T, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, labtest.Unhex(want)) {
		t.Errorf("got  %x\nwant %x", got, labtest.Unhex(want))
	}
}

func wantCause(t *testing.T, err error, want Cause) {
	t.Helper()
	if n, ok := errors.AsType[*Notification](err); !ok || n.Cause != want {
		t.Errorf("got error %v, want %v", err, want)
	}
}

const rd1, rd2 RD = 0x0000_fde8_00000001, 0x0001_c0000202_0007

func site(rd RD, pe string) Site { return SiteFrom(rd, netip.MustParseAddr(pe)) }

var labeled4 = VTKey{Labeled, site(rd1, "192.0.2.1"), site(rd2, "192.0.2.2")}

const sites4 = "0000fde800000001 c0000201  0001c00002020007 c0000202"

// From figures 3, 4 and 5 of draft-ni-bgp-ext-l3vpn-pm-00.
var vtVectors = []struct {
	name                 string
	family               Family
	key                  VTKey
	label                uint32
	announced, withdrawn string
}{
	{"A-D", VTv4, VTKey{Type: AutoDiscovery, Local: site(rd1, "192.0.2.1")}, 0,
		"01 0c 0000fde800000001 c0000201",
		"01 0c 0000fde800000001 c0000201"},
	{"labeled", VTv4, labeled4, 0xabcde,
		"02 1b" + sites4 + "abcde1",
		"02 1b" + sites4 + "000000"},
	{"A-D, AFI 2", VTv6, VTKey{Type: AutoDiscovery, Local: site(rd1, "2001:db8::1")}, 0,
		"01 18 0000fde800000001 20010db8000000000000000000000001",
		"01 18 0000fde800000001 20010db8000000000000000000000001"},
	{"labeled, AFI 2", VTv6, VTKey{Labeled, site(rd1, "2001:db8::1"), site(rd2, "2001:db8::2")}, 16,
		"02 33 0000fde800000001 20010db8000000000000000000000001" +
			"0001c00002020007 20010db8000000000000000000000002 000101",
		"02 33 0000fde800000001 20010db8000000000000000000000001" +
			"0001c00002020007 20010db8000000000000000000000002 000000"},
}

func TestVTBytes(t *testing.T) {
	for _, c := range vtVectors {
		t.Run(c.name, func(t *testing.T) {
			wantBytes(t, c.key.Append(nil, c.label), c.announced)
			wantBytes(t, c.key.AppendWithdrawn(nil), c.withdrawn)
			for nlri, want := range map[string]uint32{c.withdrawn: 0, c.announced: c.label} {
				key, label, rest, err := ParseVT(c.family, labtest.Unhex(nlri+"ee"))
				if key != c.key || label != want || err != nil {
					t.Errorf("%s: got %v, label %d, %v", nlri, key, label, err)
				}
				wantBytes(t, rest, "ee")
			}
		})
	}
}

func TestVTFormsThatWeDoNotSend(t *testing.T) {
	for name, c := range map[string]struct {
		nlri  string
		key   VTKey
		label uint32
	}{
		"no bottom-of-stack bit": {"02 1b" + sites4 + "00064e", labeled4, 100},
		"no label":               {"02 18" + sites4, labeled4, 0},
		"two labels":             {"02 1e" + sites4 + "000640 000651", labeled4, 0},
		"unknown type":           {"03 02 aabb", VTKey{Type: 3}, 0},
		"unknown and empty":      {"00 00", VTKey{}, 0},
	} {
		key, label, rest, err := ParseVT(VTv4, labtest.Unhex(c.nlri))
		if key != c.key || label != c.label || len(rest) > 0 || err != nil {
			t.Errorf("%s: got %v, label %d, rest %x, %v", name, key, label, rest, err)
		}
	}
}

func TestBadVT(t *testing.T) {
	for name, c := range map[string]struct {
		family Family
		nlri   string
	}{
		"empty":                   {VTv4, ""},
		"no length":               {VTv4, "01"},
		"cut short":               {VTv4, "01 0c 0000fde800000001 c00002"},
		"unknown type, cut short": {VTv4, "09 05 00"},
		"A-D without an address":  {VTv4, "01 08 0000fde800000001"},
		"A-D too long":            {VTv4, "01 0d 0000fde800000001 c0000201 00"},
		"AFI 2 in AFI 1":          {VTv4, vtVectors[2].announced},
		"AFI 1 in AFI 2":          {VTv6, vtVectors[1].announced},
		"one site only":           {VTv4, "02 0f 0000fde800000001 c0000201 000101"},
		"part of a label":         {VTv4, "02 1a" + sites4 + "0001"},
	} {
		t.Run(name, func(t *testing.T) {
			_, _, _, err := ParseVT(c.family, labtest.Unhex(c.nlri))
			wantCause(t, err, optionalAttributeError)
		})
	}
}

func vpnKey(rd RD, prefix string) VPNKey {
	return VPNKey{rd, PrefixFrom(netip.MustParsePrefix(prefix))}
}

func TestVPNBytes(t *testing.T) {
	for _, c := range []struct{ prefix, length, rest string }{
		{"10.1.2.0/24", "70", "0a0102"},
		{"0.0.0.0/0", "58", ""},
		{"10.1.2.128/25", "71", "0a010280"},
		{"255.255.255.255/32", "78", "ffffffff"},
		{"2001:db8:8000::/33", "79", "20010db880"},
		{"::ffff:10.0.0.1/128", "d8", "00000000000000000000ffff0a000001"},
	} {
		want, rest := vpnKey(rd1, c.prefix), "0000fde800000001"+c.rest
		wantBytes(t, want.Append(nil, 100), c.length+"000641"+rest)
		wantBytes(t, want.AppendWithdrawn(nil), c.length+"800000"+rest)
		// Neither a missing S bit nor any withdrawal's label begins a stack.
		for field, wantLabel := range map[string]uint32{"000641": 100, "000640": 100, "800000": 0x80000, "000000": 0} {
			key, label, left, err := ParseVPN(want.Prefix.Family(), labtest.Unhex(c.length+field+rest))
			if key != want || key.Prefix.String() != c.prefix || label != wantLabel || len(left) > 0 || err != nil {
				t.Errorf("%s with %s: got %v, label %d, rest %x, %v", c.prefix, field, key, label, left, err)
			}
		}
	}
	key, _, _, _ := ParseVPN(VPNv4, labtest.Unhex("71 000641 0000fde800000001 0a0102ff"))
	if key != vpnKey(rd1, "10.1.2.128/25") {
		t.Errorf("host bits are kept in %v", key)
	}
}

func TestBadVPN(t *testing.T) {
	for name, nlri := range map[string]string{
		"empty":           "",
		"shorter than RD": "57 000641 0000fde800000001",
		"a /33":           "79 000641 0000fde800000001 0a01020304",
		"cut short":       "70 000641 0000fde800000001 0a01",
	} {
		t.Run(name, func(t *testing.T) {
			_, _, _, err := ParseVPN(VPNv4, labtest.Unhex(nlri))
			wantCause(t, err, optionalAttributeError)
		})
	}
}

func TestNextHops(t *testing.T) {
	const (
		rd        = "0000000000000000"
		global    = "20010db8000000000000000000000001"
		linkLocal = "fe800000000000000000000000000001"
	)
	for _, c := range []struct {
		family      Family
		bytes, want string // no want for a refusal
		sent        bool
	}{
		{VPNv4, rd + "c0000201", "192.0.2.1", true},
		{VPNv6, rd + "00000000000000000000ffffc0000201", "192.0.2.1", true},
		{VPNv6, rd + global, "2001:db8::1", true},
		{VPNv6, rd + global + rd + linkLocal, "2001:db8::1", false},
		{VPNv4, rd + global, "2001:db8::1", true},
		{VPNv4, rd + global + rd + linkLocal, "2001:db8::1", false},
		{VPNv4, global, "2001:db8::1", false},
		{VPNv4, global + linkLocal, "2001:db8::1", false},
		{VTv4, "c0000201", "192.0.2.1", true},
		{VTv6, global, "2001:db8::1", true},
		{VTv6, global + linkLocal, "2001:db8::1", false},
		{VPNv4, "", "", false},
		{VPNv4, "c0000201", "", false},
		{VPNv6, rd + "c0000201", "", false},
		{VTv4, global, "", false},
		{VTv6, "c0000201", "", false},
	} {
		got, err := ParseNextHop(c.family, labtest.Unhex(c.bytes))
		if c.want == "" {
			wantCause(t, err, optionalAttributeError)
		} else if got.String() != c.want {
			t.Errorf("%v %s: got %v, %v", c.family, c.bytes, got, err)
		}
		if c.sent {
			wantBytes(t, AppendNextHop(nil, c.family, got), c.bytes)
		}
	}
}

func FuzzNLRI(f *testing.F) {
	for _, c := range vtVectors {
		f.Add(labtest.Unhex(c.announced))
	}
	f.Add(labtest.Unhex("71 000641 0000fde800000001 0a0102ff"))
	f.Fuzz(func(t *testing.T, nlri []byte) {
		for _, family := range []Family{VPNv4, VPNv6} {
			if key, label, _, err := ParseVPN(family, nlri); err == nil {
				again, labelAgain, _, _ := ParseVPN(family, key.Append(nil, label))
				if again != key || labelAgain != label || PrefixFrom(key.Prefix.IP()) != key.Prefix {
					t.Errorf("%v %d came back as %v %d", key, label, again, labelAgain)
				}
			}
		}
		for _, family := range []Family{VTv4, VTv6} {
			if key, label, _, err := ParseVT(family, nlri); err == nil && key.Known() {
				again, labelAgain, _, _ := ParseVT(family, key.Append(nil, label))
				if again != key || labelAgain != label {
					t.Errorf("%v %d came back as %v %d", key, label, again, labelAgain)
				}
			}
		}
	})
}
