package wire

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

func TestIPv4UnicastUsesTheMessagesOwnFields(t *testing.T) {
	nlri := PrefixFrom(netip.MustParsePrefix("10.1.128.0/17")).Append(nil, 0)
	attributes := (&Attributes{MED: 5, HasMED: true}).Append(nil, Peering{AS4: true, External: true})
	for want, message := range map[string][]byte{
		"0000 0015 40010100 400200 400304c0000201 80040400000005 110a0180": AppendUpdate(
			nil, IPv4.Code(0), labtest.Unhex("c0000201"), attributes, nlri),
		"0004 110a0180 0000": AppendUpdate(nil, IPv4.Code(0), nil, nil, nlri),
		"0000 0000":          AppendUpdate(nil, IPv4.Code(0), nil, nil, nil),
	} {
		wantBytes(t, message[HeaderLen:], want)
		var u Update
		if err := u.Split(message[HeaderLen:]); err != nil || u.Malformed != nil ||
			u.EndOfRIB() != (len(message) == HeaderLen+4) ||
			!u.EndOfRIB() && string(u.Announced.NLRI)+string(u.Withdrawn.NLRI) != string(nlri) {
			t.Errorf("%s is read as %+v, %v", want, u, err)
		}
	}
}

func TestABadNextHopAttributeOnlyWithdraws(t *testing.T) {
	for _, body := range []string{
		"0000 0004 40010100 080a",
		"0000 0006 400303c00002 080a",
		"0000 0007 800304c0000201 080a",
		"0000 0009 400304c0000201 4001 080a",
	} {
		var u Update
		if err := u.Split(labtest.Unhex(body)); err != nil || u.Malformed == nil || len(u.Announced.NLRI) != 2 {
			t.Errorf("%s: %+v, %v", body, u, err)
		}
	}
}

func TestMembershipBytes(t *testing.T) {
	for text, m := range map[string]Membership{
		"00":                           {},
		"60 0000fde8 0002fde800000001": Member(65000, 0x0002fde800000001),
		"3c 0000fde8 0002fde0":         {0x0002fde0 << 32, 65000, 60},
	} {
		wantBytes(t, m.Append(nil, 0), text)
		got, _, rest, err := ParseMembership(RTConstraint, labtest.Unhex(text))
		if got != m || len(rest) != 0 || err != nil {
			t.Errorf("%s is read as %v, %v", text, got, err)
		}
	}
}

func TestBadPrefixesAndMemberships(t *testing.T) {
	for _, text := range []string{"", "10 0000", "61 0000fde8 0002fde800000001 00", "60 0000fde8"} {
		_, _, _, err := ParseMembership(RTConstraint, labtest.Unhex(text))
		wantCause(t, err, optionalAttributeError)
	}
	for _, c := range []struct {
		Family
		text string
		Cause
	}{
		{IPv4, "21 0a00000000", invalidNetworkField},
		{IPv4, "18 0a00", invalidNetworkField},
		{IPv6, "81", optionalAttributeError},
		{EncapV4, "18 c00002", optionalAttributeError},
	} {
		_, _, _, err := ParsePrefix(c.Family, labtest.Unhex(c.text))
		wantCause(t, err, c.Cause)
	}
}

const (
	plainAttributes = "40010100 400200 "
	prefix6         = "20010db8000a00000000000000000000"
)

var endpoint4, endpoint6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")

func TestTunnelPrefixBytes(t *testing.T) {
	for text, want := range map[string]string{
		"198.51.100.0/24": "c01008 01f0c63364000018  c0fe0c 0001 0008 c6336400 ffffff00",
		"2001:db8:a::/64": "c01914 00f0" + prefix6 + "0040" +
			"c0fe24 0001 0020" + prefix6 + "ffffffffffffffff0000000000000000",
	} {
		p, a, peering := netip.MustParsePrefix(text), new(Attributes), Peering{External: true, Recognized: 254}
		a.AddPrefixCommunity(DefaultCodePoints, p)
		a.AddPrefixAttribute(DefaultCodePoints, p)
		wantBytes(t, a.Append(nil, peering), plainAttributes+want)
		got := parse(t, plainAttributes+want, peering)
		if got.PrefixCommunity(DefaultCodePoints, p.Addr()) != p ||
			got.PrefixAttribute(DefaultCodePoints, p.Addr()) != p {
			t.Errorf("%s is read as %+v", text, got)
		}
		wantBytes(t, got.Append(nil, peering), plainAttributes+want)
		got.RemoveTunnelPrefixes(DefaultCodePoints)
		wantBytes(t, got.Append(nil, peering), plainAttributes)
	}
}

func TestTunnelPrefixesThatWeDoNotSend(t *testing.T) {
	const good = "198.51.100.0/24"
	for name, c := range map[string]struct{ list, want string }{
		"host bits":                {"c01008 01f0c63364070018", good},
		"a good one after a bad":   {"c01010 01f0c63364000021 01f0c63364000018", good},
		"a length in bits":         {"c0fe0c 0001 0040 c6336400 ffffff00", good},
		"after another TLV":        {"c0fe11 0009 0001 ff 0001 0008 c6336400 ffffff00", good},
		"a default route":          {"c01008 01f0c63364000000", ""},
		"multicast":                {"c01008 01f0e00000000018", ""},
		"loopback":                 {"c01008 01f07f0000000008", ""},
		"a mask with holes":        {"c0fe0c 0001 0008 c6336400 ff00ff00", ""},
		"cut short":                {"c0fe08 0001 0008 c6336400", ""},
		"a TLV that overruns":      {"c0fe05 0009 00ff 00", ""},
		"flagged as well-known":    {"40fe0c 0001 0008 c6336400 ffffff00", ""},
		"IPv6, for an IPv4 tunnel": {"c01914 00f0" + prefix6 + "0040", ""},
	} {
		a := parse(t, plainAttributes+c.list, Peering{Recognized: 254})
		got := a.PrefixAttribute(DefaultCodePoints, endpoint4)
		if strings.HasPrefix(c.list, "c01") {
			got = a.PrefixCommunity(DefaultCodePoints, endpoint4)
		}
		if want, _ := netip.ParsePrefix(c.want); got != want {
			t.Errorf("%s: got %v", name, got)
		}
	}
	if _, err := ParseAttributes(labtest.Unhex(plainAttributes+"c01913 00f0"+prefix6+"00"), Peering{}); err == nil {
		t.Error("an IPv6 community of 19 bytes does not withdraw the route")
	}
}

func TestEncapsulationCommunities(t *testing.T) {
	var a Attributes
	a.AddEncapsulations(GRE | UDP | MPLS)
	wantBytes(t, a.Append(nil, Peering{External: true}),
		plainAttributes+"c01018 030c00000000000b 030c00000000000d 030c00000000000a")
	got := parse(t, plainAttributes+"c01010 030c000000000002 030c000000000008", Peering{})
	if got.Encapsulations() != GRE {
		t.Errorf("GRE and VXLAN are read as %b", got.Encapsulations())
	}
}

func FuzzUnlabeled(f *testing.F) {
	f.Add(labtest.Unhex("60 0000fde8 0002fde800000001"))
	f.Add(labtest.Unhex("c0fe0c 0001 0008 c6336400 ffffff00"))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, _, rest, err := ParseMembership(RTConstraint, b)
		if err == nil && len(m.Append(nil, 0))+len(rest) != len(b) {
			t.Errorf("%x is read as %v", b, m)
		}
		for _, f := range []Family{IPv4, IPv6, EncapV4, EncapV6} {
			p, _, rest, err := ParsePrefix(f, b)
			if err == nil && (p.IP() != p.IP().Masked() || len(p.Append(nil, 0))+len(rest) != len(b)) {
				t.Errorf("%x is read as %v", b, p)
			}
		}
		a := Attributes{Opaque: b}
		for _, endpoint := range []netip.Addr{endpoint4, endpoint6} {
			if p := a.PrefixAttribute(DefaultCodePoints, endpoint); p.IsValid() && p.Addr().Is4() != endpoint.Is4() {
				t.Errorf("%x gives %v for %v", b, p, endpoint)
			}
		}
	})
}

func FuzzPrefixCommunity(f *testing.F) {
	f.Add(labtest.Unhex("c6336400 0018"))
	f.Add(labtest.Unhex("20010db8 00000000 00000000 00000000 0040"))
	f.Fuzz(func(t *testing.T, value []byte) {
		padded := slices.Concat([]byte{0, DefaultCodePoints.PrefixSubtype}, value, make([]byte, 18))
		a := Attributes{
			ExtCommunities:  []uint64{layoutIPv4<<56 | be.Uint64(padded)},
			IPv6Communities: []IPv6Community{IPv6Community(padded)},
		}
		for _, endpoint := range []netip.Addr{endpoint4, endpoint6} {
			p := a.PrefixCommunity(DefaultCodePoints, endpoint)
			if !p.IsValid() {
				continue
			}
			var again Attributes
			again.AddPrefixCommunity(DefaultCodePoints, p)
			if p != p.Masked() || again.PrefixCommunity(DefaultCodePoints, endpoint) != p {
				t.Errorf("%x gives %v for %v", value, p, endpoint)
			}
		}
	})
}
