package bmp

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"
)

// GoBGP supplies the code points. Its messages hold decoded BGP PDUs, which
// ours never are, and its parser refuses a type that it does not know.

const (
	headerLen = gobmp.BMP_HEADER_SIZE

	// maxMessage is far above any real message. RFC 7854 sets no limit, but a
	// length beyond it means that the stream is not BMP, or has lost its place.
	maxMessage = 1 << 20

	// maxBody is the most that is kept of a message.
	maxBody = 4096
)

// begin appends a common header, and returns what end needs to finish it.
func begin(b []byte, kind uint8) (_ []byte, start int) {
	return append(b, gobmp.BMP_VERSION, 0, 0, 0, 0, kind), len(b)
}

func end(b []byte, start int) []byte {
	binary.BigEndian.PutUint32(b[start+1:], uint32(len(b)-start))
	return b
}

func appendTLV[T string | []byte](b []byte, kind uint16, value T) []byte {
	b = binary.BigEndian.AppendUint16(b, kind)
	b = binary.BigEndian.AppendUint16(b, uint16(len(value)))
	return append(b, value...)
}

// findTLV returns the first value of a kind, among the TLVs that are whole.
func findTLV(tlvs []byte, kind uint16) []byte {
	for len(tlvs) >= 4 {
		n := 4 + int(binary.BigEndian.Uint16(tlvs[2:]))
		if n > len(tlvs) {
			break
		}
		if binary.BigEndian.Uint16(tlvs) == kind {
			return tlvs[4:n]
		}
		tlvs = tlvs[n:]
	}
	return nil
}

// appendInitiation appends the message of RFC 7854 section 4.3.
func appendInitiation(b []byte, name, description string) []byte {
	b, start := begin(b, gobmp.BMP_MSG_INITIATION)
	b = appendTLV(b, gobmp.BMP_INIT_TLV_TYPE_SYS_DESCR, description)
	b = appendTLV(b, gobmp.BMP_INIT_TLV_TYPE_SYS_NAME, name)
	return end(b, start)
}

// appendTermination appends the message of RFC 7854 section 4.5.
func appendTermination(b []byte, reason uint16) []byte {
	b, start := begin(b, gobmp.BMP_MSG_TERMINATION)
	b = appendTLV(b, gobmp.BMP_TERM_TLV_TYPE_REASON, binary.BigEndian.AppendUint16(nil, reason))
	return end(b, start)
}

// reader cuts a stream into messages, in constant memory.
type reader struct {
	stream *bufio.Reader
	body   [maxBody]byte
}

func newReader(stream io.Reader) *reader {
	return &reader{stream: bufio.NewReader(stream)}
}

// next returns a message's type and the first maxBody bytes of its body, which
// last until the next call. The error is io.EOF only between messages.
func (r *reader) next() (kind uint8, body []byte, err error) {
	raw := r.body[:headerLen]
	if _, err := io.ReadFull(r.stream, raw); err != nil {
		return 0, nil, err
	}
	var h gobmp.BMPHeader
	if err := h.DecodeFromBytes(raw); err != nil {
		return 0, nil, fmt.Errorf("BMP version %d: want %d", h.Version, gobmp.BMP_VERSION)
	}
	if h.Length < headerLen || h.Length > maxMessage {
		return 0, nil, fmt.Errorf("message length %d: want %d to %d", h.Length, headerLen, maxMessage)
	}
	size := int(h.Length) - headerLen
	body = r.body[:min(size, maxBody)]
	_, err = io.ReadFull(r.stream, body)
	if err == nil {
		_, err = r.stream.Discard(size - len(body))
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return h.Type, body, err
}
