package wire

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab/labtest"
)

const (
	ones    = "ffffffffffffffffffffffffffffffff"
	ourOpen = ones + "0033 01  04 5ba0 005a c0000201 16" +
		"02 14  01 04 0001 00 80  01 04 0001 00 f4  02 00  41 04 fa56ea00"
	reachAD  = "90 0e 0017 0001 f4 04 c0000201 00  01 0c 0000fde800000001 c0000201"
	updateAD = ones + "004b 02 0000 0034" + reachAD + mandatory + pref100 + "c0 10 08 0002fde800000001"
)

func TestOpenBytes(t *testing.T) {
	want := Open{
		AS: 4200000000, ID: netip.MustParseAddr("192.0.2.1"), HoldTime: 90 * time.Second,
		Families: []Code{VPNv4.Code(244), VTv4.Code(244)}, AS4: true, Refresh: true,
	}
	wantBytes(t, want.Append(nil), ourOpen)
	if got, err := ParseOpen(labtest.Unhex(ourOpen)[HeaderLen:]); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestUpdateBytes(t *testing.T) {
	pe, code := netip.MustParseAddr("192.0.2.1"), VTv4.Code(244)
	attributes := Targeting([]RouteTarget{0x0002fde800000001}).Append(nil, internal)
	nlri := VTKey{Type: AutoDiscovery, Local: SiteFrom(rd1, pe)}.Append(nil, 0)
	wantBytes(t, AppendUpdate(nil, code, AppendNextHop(nil, VTv4, pe), attributes, nlri), updateAD)

	var u Update
	if err := u.Split(labtest.Unhex(updateAD)[HeaderLen:]); err != nil {
		t.Fatal(err)
	}
	want := Update{Reach: Routes{true, code, pe.AsSlice(), nlri}, Attributes: attributes}
	if !reflect.DeepEqual(u, want) {
		t.Errorf("got  %+v\nwant %+v", u, want)
	}

	end := AppendUpdate(nil, code, nil, nil, nil)
	wantBytes(t, end, ones+"001e 02 0000 0007 90 0f 0003 0001 f4")
	if err := u.Split(end[HeaderLen:]); err != nil || !u.EndOfRIB() {
		t.Errorf("End-of-RIB is read as %+v, %v", u, err)
	}
}

func TestRoomFillsAMessageExactly(t *testing.T) {
	for _, c := range [][2][]byte{{nil, nil}, {make([]byte, 12), make([]byte, 300)}} {
		if n := len(AppendUpdate(nil, Code{}, c[0], c[1], make([]byte, Room(c[0], c[1])))); n != MaxMessage {
			t.Errorf("a full message has %d bytes", n)
		}
	}
}

// read takes a stream as far as this package can.
func read(stream []byte) error {
	m, n, err := Cut(stream)
	if n == 0 {
		return err
	}
	switch m.Type {
	case TypeOpen:
		_, err = ParseOpen(m.Body)
	case TypeUpdate:
		err = new(Update).Split(m.Body)
	case TypeNotification:
		_ = ParseNotification(m.Body).Error()
	case TypeRefresh:
		ParseRefresh(m.Body)
	}
	return err
}

var badMessages = map[string]struct {
	stream string
	want   Cause
}{
	"marker":            {"00" + ones[2:] + "0013 04", notSynchronized},
	"type":              {ones + "0013 06", badType},
	"too short":         {ones + "0012 04", badLength},
	"too long":          {ones + "1001 02", badLength},
	"long KEEPALIVE":    {ones + "0014 04 00", badLength},
	"version":           {ones + "001d 01 03 fde8 005a c0000201 00", unsupportedVersion},
	"identifier":        {ones + "001d 01 04 fde8 005a 00000000 00", BadIdentifier},
	"hold time":         {ones + "001d 01 04 fde8 0002 c0000201 00", unacceptableHoldTime},
	"parameter type":    {ones + "001f 01 04 fde8 005a c0000201 02 0100", unsupportedParameter},
	"parameter length":  {ones + "001f 01 04 fde8 005a c0000201 02 0205", malformedOpen},
	"withdrawn length":  {ones + "0017 02 0003 0000", malformedAttributeList},
	"attributes length": {ones + "0017 02 0000 0001", malformedAttributeList},
	"hidden routes":     {ones + "001a 02 0000 0003 400109", malformedAttributeList},
	"two MP_REACH":      {ones + "004d 02 0000 0036" + reachAD + reachAD, malformedAttributeList},
	"next hop length":   {ones + "001f 02 0000 0008 800e05 0001 80 0c 00", optionalAttributeError},
	"short MP_UNREACH":  {ones + "001c 02 0000 0005 800f02 0001", optionalAttributeError},
}

func TestBadMessages(t *testing.T) {
	for name, c := range badMessages {
		t.Run(name, func(t *testing.T) { wantCause(t, read(labtest.Unhex(c.stream)), c.want) })
	}
}

func TestAnOverrunAfterTheRoutesOnlyWithdrawsThem(t *testing.T) {
	var u Update
	err := u.Split(labtest.Unhex("0000 001e" + reachAD + "400109"))
	if err != nil || u.Malformed == nil || !u.Reach.Present {
		t.Errorf("got %+v, %v", u, err)
	}
}

func TestCutWaitsForTheWholeMessage(t *testing.T) {
	stream := labtest.Unhex(updateAD)
	for i := range stream {
		if _, n, err := Cut(stream[:i]); n != 0 || err != nil {
			t.Fatalf("took %d of %d bytes, %v", n, i, err)
		}
	}
}

func TestNotificationBytes(t *testing.T) {
	_, _, err := Cut(labtest.Unhex(ones + "1001 02"))
	wantCause(t, err, badLength)
	wantBytes(t, err.(*Notification).Append(nil), ones+"0017 03 01 02 1001") //nolint:errorlint // checked above
	got := ParseNotification(labtest.Unhex("06 02 03 680a69")).Error()
	if !strings.HasSuffix(got, `shutdown): "h\ni"`) {
		t.Errorf("got %s", got)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(labtest.Unhex(ourOpen)[HeaderLen-1:])
	f.Add(labtest.Unhex(updateAD)[HeaderLen-1:])
	f.Add(labtest.Unhex("03 06 02 03 680a69"))
	f.Add(labtest.Unhex("05 0001 00 80"))
	// The capabilities that GoBGP decodes and we do not use.
	f.Add(labtest.Unhex("01 04 fde8 005a c0000201 2b 02 29  05 06 000100800002  40 06 0078 00018080" +
		"45 04 00018003  47 07 00018080000010  49 04 01610162  4b 02 0161"))
	for _, c := range badMessages {
		f.Add(labtest.Unhex(c.stream)[HeaderLen-1:])
	}
	f.Fuzz(func(t *testing.T, typeAndBody []byte) {
		stream := append(be.AppendUint16(labtest.Unhex(ones), uint16(HeaderLen-1+len(typeAndBody))), typeAndBody...)
		if err := read(stream); err != nil {
			n, ok := err.(*Notification) //nolint:errorlint // it must not be wrapped
			if !ok || read(n.Append(nil)) != nil {
				t.Errorf("%v is not a NOTIFICATION that can be sent", err)
			}
		}
	})
}
