package wire

import (
	"strings"
	"testing"
)

func TestRDAndRouteTargetText(t *testing.T) {
	for _, c := range []struct {
		text, printed string
		rd            RD
		rt            RouteTarget
	}{
		{"65000:1", "65000:1", 0x0000_fde8_00000001, 0x0002_fde8_00000001},
		{"65535:4294967295", "65535:4294967295", 0x0000_ffff_ffffffff, 0x0002_ffff_ffffffff},
		{"192.0.2.1:7", "192.0.2.1:7", 0x0001_c0000201_0007, 0x0102_c0000201_0007},
		{"65536:7", "65536:7", 0x0002_00010000_0007, 0x0202_00010000_0007},
		{"64086.59904:7", "4200000000:7", 0x0002_fa56ea00_0007, 0x0202_fa56ea00_0007},
		{"0.65000:1", "0.65000:1", 0x0002_0000fde8_0001, 0x0202_0000fde8_0001},
	} {
		if rd, err := ParseRD(c.text); err != nil || rd != c.rd || rd.String() != c.printed {
			t.Errorf("ParseRD(%q) = %#x, printed %v, %v", c.text, uint64(rd), rd, err)
		}
		for _, text := range []string{c.text, "route-target:" + c.text} {
			if rt, err := ParseRouteTarget(text); err != nil || rt != c.rt || rt.String() != c.printed {
				t.Errorf("ParseRouteTarget(%q) = %#x, printed %v, %v", text, uint64(rt), rt, err)
			}
		}
	}
}

func TestBadRDTextNamesTheMend(t *testing.T) {
	const form = "want ASN:number or IPv4:number"
	for text, want := range map[string]string{
		"": form, "65000": form, "65000:": form, ":1": form, "1:2:3": form, "-1:1": form, "+1:1": form,
		"red:1": form, "1.2.3:1": form, "1.2.3.256:1": form, "1 :1": form, "0x01": form, "::1": form,
		"65000:4294967296": "2-byte ASN must be at most 4294967295",
		"65536:65536":      "4-byte ASN must be at most 65535",
		"192.0.2.1:65536":  "must be at most 65535",
		"4294967296:1":     "an ASN must be at most 4294967295",
		"1.65536:1":        "asdot ASN must be at most 65535",
	} {
		_, rdErr := ParseRD(text)
		_, rtErr := ParseRouteTarget(text)
		for _, err := range []error{rdErr, rtErr} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", text, err, want)
			}
		}
	}
}

func FuzzRD(f *testing.F) {
	for _, rd := range []uint64{0, 0x0001_00000000_0000, 0x0002_0000ffff_ffff, 0x0003_00000000_0001, 1<<64 - 1} {
		f.Add(rd, "1.2:3")
	}
	f.Fuzz(func(t *testing.T, number uint64, text string) {
		parsed, _ := ParseRD(text)
		for _, rd := range []RD{RD(number), parsed} {
			if back, err := ParseRD(rd.String()); err != nil || back != rd {
				t.Errorf("%#x prints as %v, which reads as %#x, %v", uint64(rd), rd, uint64(back), err)
			}
		}
	})
}
