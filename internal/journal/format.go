package journal

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"strings"
)

// encode returns a batch that brings these keys up to date.
func encode(keys []string, entries map[string]string) (batch []byte) {
	for _, key := range keys {
		if value, ok := entries[key]; ok {
			batch = fmt.Appendf(batch, "set %s %s\n", key, value)
		} else {
			batch = fmt.Appendf(batch, "delete %s\n", key)
		}
	}
	return append(batch, commitOf(batch)...)
}

func commitOf(records []byte) string {
	return fmt.Sprintf("commit %08x\n", crc32.ChecksumIEEE(records))
}

// replay applies a file's batches. Committed says that no unfinished one follows them.
func replay(data []byte, entries map[string]string) (records int, committed bool, err error) {
	var start, end, number int // of the batch, the lines so far, and the last of them
	for line := range bytes.Lines(data) {
		number++
		switch {
		case start > 0 && isUnfinished(line, data[end:]):
			return records, false, nil
		case bytes.HasPrefix(line, []byte("set ")) || bytes.HasPrefix(line, []byte("delete ")):
		case !bytes.HasPrefix(line, []byte("commit ")):
			return 0, false, fmt.Errorf("line %d: %.40q is no record", number, line)
		case string(line) != commitOf(data[start:end]):
			return 0, false, fmt.Errorf("line %d: the checksum does not match the lines before it", number)
		default:
			records += apply(data[start:end], entries)
			start = end + len(line)
		}
		end += len(line)
	}
	if start == 0 {
		return 0, false, errors.New("it has no commit") // and the first is written atomically
	}
	if start < len(data) && endsInCommit.Match(data[start:]) {
		return 0, false, fmt.Errorf("line %d: a commit is not on a line of its own", number)
	}
	return records, start == len(data), nil
}

var endsInCommit = regexp.MustCompile(`commit [0-9a-f]{8}\n$`)

// isUnfinished reports whether a line, which begins the rest of the file, is where
// a crash stopped the last write: it is cut short, or has a block that the file
// system never filled in.
func isUnfinished(line, rest []byte) bool {
	if !bytes.HasSuffix(line, []byte("\n")) {
		return true
	}
	if bytes.IndexByte(line, 0) < 0 {
		return false
	}
	_, after, _ := bytes.Cut(rest, []byte("commit "))
	return bytes.Count(after, []byte("\n")) <= 1
}

func apply(records []byte, entries map[string]string) (count int) {
	for line := range bytes.Lines(records) {
		verb, rest, _ := strings.Cut(string(line[:len(line)-1]), " ")
		key, value, _ := strings.Cut(rest, " ")
		if verb == "set" {
			entries[key] = value
		} else {
			delete(entries, key)
		}
		count++
	}
	return count
}
