package wire

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

const (
	openStart = "04 5ba0 005a c0000201"
	capVPNv4  = "01 04 0001 00 80"
	capAS4    = "41 04 fa56ea00"
)

// opens returns the body of an OPEN with these capabilities, in the forms of RFC 4271 and RFC 9072.
func opens(capabilities string) [][]byte {
	n := len(labtest.Unhex(capabilities))
	return [][]byte{
		labtest.Unhex(fmt.Sprintf("%s %02x 02 %02x %s", openStart, n+2, n, capabilities)),
		labtest.Unhex(fmt.Sprintf("%s ff ff %04x 02 %04x %s", openStart, n+3, n, capabilities)),
	}
}

func TestNoCapabilityHidesThoseAfterIt(t *testing.T) {
	for code := range 256 {
		for size := range 16 {
			other := fmt.Sprintf("%02x %02x %s", code, size, strings.Repeat("46", size))
			for _, body := range opens(other + capVPNv4 + capAS4) {
				o, err := ParseOpen(body)
				if (code == 1 || code == 65) && size != 4 {
					wantCause(t, err, malformedOpen)
				} else if err != nil || o.AS != 4200000000 || o.Families[len(o.Families)-1] != VPNv4.Code(0) {
					t.Fatalf("after %s: got %+v, %v", other, o, err)
				}
			}
		}
	}
}

func TestAnOpenWhoseLengthsDisagreeIsRefused(t *testing.T) {
	for _, parameters := range []string{
		"", "00 02 00", "01 02", "03 02 01 c8", "05 02 03 c8 02 00", "ff ff 00", "ff ff 0002 02 00",
	} {
		_, err := ParseOpen(labtest.Unhex(openStart + parameters))
		wantCause(t, err, malformedOpen)
	}
}

func TestAnOpenWithLongParameters(t *testing.T) {
	long := "c8 ff" + strings.Repeat("00", 255)
	if o, err := ParseOpen(opens(long + capAS4)[1]); err != nil || !o.AS4 {
		t.Errorf("got %+v, %v", o, err)
	}
	full := "c8 f5" + strings.Repeat("00", 245) // 255 bytes of parameters, in the old form
	if o, err := ParseOpen(opens(full + capAS4)[0]); err != nil || !o.AS4 {
		t.Errorf("got %+v, %v", o, err)
	}
}

func TestAShortCapabilityDoesNotReadIntoTheNext(t *testing.T) {
	o, err := ParseOpen(opens("40 00  05 08 0001 0080 0002 0001" + capAS4)[0])
	if err != nil || o.Restart != nil || !reflect.DeepEqual(o.IPv6NextHops, []Code{VPNv4.Code(0)}) {
		t.Errorf("got %+v, %v", o, err)
	}
}

func TestAFaultWithNoRoutesToWithdrawEndsTheSession(t *testing.T) {
	const unreach = "80 0f 03 0001 80"
	for list, fatal := range map[string]bool{
		mandatory + "80 04 1f 00000005" + reachAD: true, // the length takes in the routes
		mandatory + "40 03 1f c0000201" + reachAD: true,
		unreach + "c0 08 01 00":                   true,
		unreach + "c0 07 01 00":                   false, // only discarded
		unreach + pref100:                         false,
		mandatory:                                 false,
		reachAD + mandatory + "c0 08 01 00":       false,
	} {
		var u Update
		if err := u.Split(labtest.Unhex(fmt.Sprintf("0000 %04x %s", len(labtest.Unhex(list)), list))); err != nil {
			t.Fatal(err)
		}
		if err := u.CheckMissingNLRI(internal); fatal {
			wantCause(t, err, malformedAttributeList)
		} else if err != nil {
			t.Errorf("%s: %v", list, err)
		}
	}
}

func TestARepeatedLargeCommunityIsRemoved(t *testing.T) {
	const one, other = "000000010000000200000003", "000000010000000200000004"
	a := parse(t, mandatory+"e0 20 24"+one+other+one, internal)
	wantBytes(t, a.Append(nil, internal), mandatory+pref100+"e0 20 18"+one+other)
}

func TestNotificationData(t *testing.T) {
	wantBytes(t, UnexpectedInOpenSent.Unexpected(TypeKeepalive).Append(nil), ones+"0016 03 05 01 04")
	for body, words := range map[string]bool{
		"0604 02 6869": true, "0609 0604 02 6869": true, "0604 03 6869": false, "0603 02 6869": false,
	} {
		if got := ParseNotification(labtest.Unhex(body)).Error(); strings.HasSuffix(got, `"hi"`) != words {
			t.Errorf("%s is read as %s", body, got)
		}
	}
}

func TestMartians(t *testing.T) {
	for want, prefixes := range map[bool]string{
		true: "127.0.0.0/8 169.254.0.0/16 169.254.1.0/30 224.0.0.0/4 239.1.1.1/32 " +
			"::1/128 fe80::/10 febf::/64 ff00::/8",
		false: "0.0.0.0/0 126.0.0.0/7 169.254.0.0/15 224.0.0.0/3 240.0.0.0/4 ::/0 fe80::/9 fec0::/10 7f00::/8",
	} {
		for p := range strings.FieldsSeq(prefixes) {
			if PrefixFrom(netip.MustParsePrefix(p)).Martian() != want {
				t.Errorf("%s: want %v", p, want)
			}
		}
	}
}
