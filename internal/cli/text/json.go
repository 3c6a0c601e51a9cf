package text

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"unicode/utf16"
)

// JSON writes one value, indented.
func JSON(w io.Writer, value any) error {
	b, err := json.MarshalIndent(value, "", "  ")
	if err == nil {
		_, err = w.Write(append(escape(b), '\n'))
	}
	return err
}

// JSONList writes an array with an item on each line.
func JSONList[T any](w io.Writer, items []T) error {
	out := bufio.NewWriter(w)
	out.WriteByte('[')
	for i := range items {
		b, err := json.Marshal(&items[i])
		if err != nil {
			return err
		}
		if i > 0 {
			out.WriteByte(',')
		}
		out.WriteString("\n  ")
		out.Write(escape(b))
	}
	if len(items) > 0 {
		out.WriteByte('\n')
	}
	out.WriteString("]\n")
	return out.Flush()
}

// escape does for the rest of Unicode's controls what JSON does for those below the space.
func escape(b []byte) []byte {
	hidden := func(r rune) bool { return r > '~' && !strconv.IsPrint(r) }
	if !bytes.ContainsFunc(b, hidden) {
		return b
	}
	var out []byte
	for _, r := range string(b) {
		if !hidden(r) {
			out = append(out, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
