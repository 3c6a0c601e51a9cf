package wire

import (
	"fmt"
	"slices"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// Cause is a NOTIFICATION's error code, in the high byte, and its subcode.
type Cause uint16

// The causes that vtpe sends (RFC 4271, RFC 4486, RFC 6608, RFC 9687).
const (
	notSynchronized Cause = 0x0101
	badLength       Cause = 0x0102
	badType         Cause = 0x0103

	malformedOpen        Cause = 0x0200
	unsupportedVersion   Cause = 0x0201
	BadPeerAS            Cause = 0x0202
	BadIdentifier        Cause = 0x0203
	unsupportedParameter Cause = 0x0204
	unacceptableHoldTime Cause = 0x0206

	malformedAttributeList Cause = 0x0301
	unrecognizedWellKnown  Cause = 0x0302
	optionalAttributeError Cause = 0x0309
	invalidNetworkField    Cause = 0x030a

	HoldTimerExpired Cause = 0x0400

	UnexpectedInOpenSent    Cause = 0x0501
	UnexpectedInOpenConfirm Cause = 0x0502
	UnexpectedInEstablished Cause = 0x0503

	maximumPrefixes        Cause = 0x0601
	AdministrativeShutdown Cause = 0x0602
	PeerDeconfigured       Cause = 0x0603
	administrativeReset    Cause = 0x0604
	ConfigurationChange    Cause = 0x0606
	Collision              Cause = 0x0607

	SendHoldTimerExpired Cause = 0x0800
)

// Code returns the error code.
func (c Cause) Code() uint8 { return uint8(c >> 8) }

// Subcode returns the error subcode.
func (c Cause) Subcode() uint8 { return uint8(c) }

func (c Cause) String() string {
	switch c { // those that GoBGP has no name for
	case SendHoldTimerExpired:
		return "code 8(send hold timer expired)"
	case HardReset:
		return "code 6(cease) subcode 9(hard reset)"
	}
	return gobgp.NotificationErrorCode(c).String()
}

// Errorf returns a Notification with this cause and a detail for the log.
func (c Cause) Errorf(format string, args ...any) *Notification {
	return &Notification{Cause: c, detail: fmt.Sprintf(format, args...)}
}

// Unexpected returns a state machine error, which names the type of the message (RFC 6608 section 4).
func (c Cause) Unexpected(t Type) *Notification {
	return c.Errorf("message type %d", t).with([]byte{byte(t)})
}

// TooManyPrefixes returns the Cease for a family that is over its limit (RFC 4486 section 4).
func TooManyPrefixes(f Family, limit uint32) *Notification {
	c := f.Code(0)
	data := be.AppendUint32(append(be.AppendUint16(nil, c.AFI), c.SAFI), limit)
	return maximumPrefixes.Errorf("more than %d %v routes", limit, f).with(data)
}

// Notification is a NOTIFICATION message, and the error that calls for one.
type Notification struct {
	Cause Cause
	Data  []byte

	detail string
}

// ParseNotification reads the body of a NOTIFICATION.
func ParseNotification(body []byte) *Notification {
	var m gobgp.BGPNotification
	if err := m.DecodeFromBytes(body); err != nil {
		return &Notification{detail: err.Error()}
	}
	n := (&Notification{Cause: Cause(m.ErrorCode)<<8 | Cause(m.ErrorSubcode)}).with(m.Data)
	if n.Cause == AdministrativeShutdown || n.Cause == administrativeReset {
		if words, _, _ := cutShortField(m.Data); len(words) > 0 {
			n.detail = fmt.Sprintf("%q", words) // the operator's (RFC 9003)
		}
	}
	if n.Reason() != n.Cause {
		n.detail = ParseNotification(m.Data).Error()
	}
	return n
}

// Append appends the message.
func (n *Notification) Append(b []byte) []byte {
	data := n.Data[:min(len(n.Data), MaxMessage-HeaderLen-2)]
	return appendMessage(b, gobgp.NewBGPNotificationMessage(n.Cause.Code(), n.Cause.Subcode(), data))
}

func (n *Notification) Error() string {
	if n.detail == "" {
		return n.Cause.String()
	}
	return n.Cause.String() + ": " + n.detail
}

func (n *Notification) with(data []byte) *Notification {
	n.Data = slices.Clone(data)
	return n
}
