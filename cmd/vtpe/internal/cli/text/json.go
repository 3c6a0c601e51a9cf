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
	out, before, end := bufio.NewWriter(w), "[", "[]"
	for i := range items {
		b, err := json.Marshal(&items[i])
		if err == nil {
			_, err = fmt.Fprintf(out, "%s\n  %s", before, escape(b))
		}
		if err != nil {
			return err
		}
		before, end = ",", "\n]"
	}
	fmt.Fprintln(out, end)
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
