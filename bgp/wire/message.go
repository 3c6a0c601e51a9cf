package wire

import (
	"fmt"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// Sizes of a message, header included (RFC 4271 section 4.1).
const (
	HeaderLen  = 19
	MaxMessage = 4096
)

const marker = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"

// Type is the type of a message.
type Type uint8

// The message types of RFC 4271 and RFC 2918.
const (
	TypeOpen Type = iota + 1
	TypeUpdate
	TypeNotification
	TypeKeepalive
	TypeRefresh
)

var lengths = [...]struct{ min, max int }{
	TypeOpen:         {29, MaxMessage},
	TypeUpdate:       {23, MaxMessage},
	TypeNotification: {21, MaxMessage},
	TypeKeepalive:    {19, 19},
	TypeRefresh:      {23, MaxMessage},
}

// Message is a message without its header.
type Message struct {
	Type Type
	Body []byte
}

// Cut takes the first message from a stream and says how many bytes it took:
// none, if the message is not all there yet. The body points into the stream.
func Cut(stream []byte) (Message, int, error) {
	if len(stream) < HeaderLen {
		return Message{}, 0, nil
	}
	n, t := int(be.Uint16(stream[16:])), Type(stream[18])
	switch {
	case string(stream[:16]) != marker:
		return Message{}, 0, notSynchronized.Errorf("the header has no marker")
	case t < TypeOpen || t > TypeRefresh:
		return Message{}, 0, badType.Errorf("message type %d", t).with(stream[18:19])
	case n < lengths[t].min || n > lengths[t].max:
		return Message{}, 0, badLength.Errorf("%d bytes in a message of type %d", n, t).with(stream[16:18])
	case n > len(stream):
		return Message{}, 0, nil
	}
	return Message{t, stream[HeaderLen:n:n]}, n, nil
}

// AppendKeepalive appends a KEEPALIVE message.
func AppendKeepalive(b []byte) []byte { return appendHeader(b, TypeKeepalive, 0) }

// ParseRefresh returns the family that a ROUTE-REFRESH asks for. It reports
// false for the markers of RFC 7313, which ask for nothing.
func ParseRefresh(body []byte) (Code, bool) {
	var m gobgp.BGPRouteRefresh
	err := m.DecodeFromBytes(body)
	return Code{m.AFI, m.SAFI}, err == nil && m.Demarcation == 0
}

// AppendRefresh appends a ROUTE-REFRESH.
func AppendRefresh(b []byte, c Code) []byte {
	return appendMessage(b, gobgp.NewBGPRouteRefreshMessage(c.AFI, 0, c.SAFI))
}

func appendHeader(b []byte, t Type, bodyLen int) []byte {
	b = append(b, marker...)
	return append(be.AppendUint16(b, uint16(HeaderLen+bodyLen)), byte(t))
}

func appendMessage(b []byte, m *gobgp.BGPMessage) []byte {
	data, err := m.Serialize()
	if err != nil {
		// Only an oversized message fails, and ours are bounded.
		panic(fmt.Sprintf("wire: %v", err))
	}
	return append(b, data...)
}
