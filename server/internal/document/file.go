package document

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// looksLikeJSON matches an opening bracket before a quoted name, or a comment
// that YAML does not have.
var looksLikeJSON = regexp.MustCompile(`^(?:\s|#.*\n)*(?:/[/*]|[{\[][\s{\[]*(?:["\]}]|/[/*]))`)

// ParseFile reads a file in JSON or YAML, whichever it is, in any Unicode
// encoding and with any line ends.
func ParseFile(data []byte) (*Value, error) {
	if len(data) > MaxFileBytes {
		return nil, fmt.Errorf("the file is larger than %d MiB", MaxFileBytes>>20)
	}
	data, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	if !looksLikeJSON.Match(data) {
		return parseYAML(data)
	}
	v, err := ParseJSON(data)
	if err == nil || errors.As(err, new(limitError)) {
		return v, err
	}
	v, err = ParseJSON(toStrictJSON(data))
	if err == nil {
		return v, nil
	}
	if v, errYAML := parseYAML(data); errYAML == nil {
		return v, nil // flow style with some names quoted
	}
	return nil, err
}

func toUTF8(data []byte) ([]byte, error) {
	if enc := detectEncoding(data); enc != nil {
		var err error
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return nil, err
		}
		if at := bytes.IndexRune(data, utf8.RuneError); at >= 0 {
			return nil, fmt.Errorf("line %d: broken %v", lineAt(data, at), enc)
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	for at := 0; at < len(data); {
		r, size := utf8.DecodeRune(data[at:])
		switch {
		case r == utf8.RuneError && size == 1:
			return nil, fmt.Errorf("line %d: byte 0x%02X is not UTF-8; save the file as UTF-8",
				lineAt(data, at), data[at])
		case r < ' ' && r != '\n' && r != '\t':
			return nil, fmt.Errorf("line %d: control character 0x%02X; is this a text file?", lineAt(data, at), r)
		}
		at += size
	}
	return data, nil
}

// detectEncoding tells UTF-16 and UTF-32 by a byte-order mark or by the zero bytes of
// the first character (YAML 1.2, section 5.2). It returns nil for UTF-8.
func detectEncoding(b []byte) encoding.Encoding {
	switch {
	case len(b) < 4:
		return nil
	case b[0] == 0 && b[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case b[2] == 0 && b[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case b[0] == 0 || b[0] == 0xFE && b[1] == 0xFF:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case b[1] == 0 || b[0] == 0xFF && b[1] == 0xFE:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

func lineAt(data []byte, offset int) int { return 1 + bytes.Count(data[:offset], []byte{'\n'}) }
