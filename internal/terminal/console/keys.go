package console

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"unicode"
)

// Action is what a key asks for.
type Action int

// The actions. An Editor carries out those from Insert on.
const (
	Nothing   Action = iota
	Enter            // send the text
	Interrupt        // Ctrl-C
	End              // Ctrl-D
	Redraw           // Ctrl-L
	TooLong          // a paste over MaxText, which was dropped

	Insert
	left
	right
	wordLeft
	wordRight
	lineStart
	lineEnd
	up
	down
	eraseLeft
	eraseRight
	eraseWord
	eraseToStart
	eraseToEnd
)

// Key is one key press, or one paste.
type Key struct {
	Action Action
	Text   string // to Insert
}

// MaxText is the most that one paste may hold.
const MaxText = 16 << 20

// actions has the usual keys of a shell's prompt, by the bytes that they send.
var actions = map[string]Action{
	"\r": Enter, "\n": Enter, "\x03": Interrupt, "\x04": End, "\x0c": Redraw,
	"\x02": left, "\x1b[D": left, "\x06": right, "\x1b[C": right,
	"\x10": up, "\x1b[A": up, "\x0e": down, "\x1b[B": down,
	"\x1bb": wordLeft, "\x1b[1;5D": wordLeft, "\x1b[1;3D": wordLeft,
	"\x1bf": wordRight, "\x1b[1;5C": wordRight, "\x1b[1;3C": wordRight,
	"\x01": lineStart, "\x1b[H": lineStart, "\x1b[1~": lineStart, "\x1b[7~": lineStart,
	"\x05": lineEnd, "\x1b[F": lineEnd, "\x1b[4~": lineEnd, "\x1b[8~": lineEnd,
	"\x7f": eraseLeft, "\x08": eraseLeft, "\x1b[3~": eraseRight,
	"\x17": eraseWord, "\x1b\x7f": eraseWord, "\x15": eraseToStart, "\x0b": eraseToEnd,
}

const pasteBegins, pasteEnds = "\x1b[200~", "\x1b[201~"

func readKeys(terminal io.Reader, keys chan<- Key) {
	defer close(keys)
	for in := bufio.NewReader(terminal); ; {
		sequence, err := readSequence(in)
		if err != nil {
			return
		}
		switch action, known := actions[sequence]; {
		case known:
			keys <- Key{Action: action}
		case sequence == "\x1b\r": // Alt-Enter
			keys <- Key{Insert, "\n"}
		case sequence == pasteBegins:
			keys <- readPaste(in)
		case sequence == "\t" || !strings.ContainsFunc(sequence, unicode.IsControl):
			keys <- Key{Insert, sequence}
		}
	}
}

// readSequence returns one character, or one escape sequence.
func readSequence(in *bufio.Reader) (string, error) {
	r, _, err := in.ReadRune()
	// A terminal sends a sequence all at once, so an escape that comes alone is the Esc key.
	if err != nil || r != '\x1b' || in.Buffered() == 0 {
		return string(r), err
	}
	if r, _, err = in.ReadRune(); r != '[' && r != 'O' {
		return "\x1b" + string(r), err
	}
	sequence := []byte("\x1b[")
	for len(sequence) < 32 {
		b, err := in.ReadByte()
		if sequence = append(sequence, b); err != nil || b >= '@' {
			return string(sequence), err
		}
	}
	return string(sequence), nil
}

// readPaste takes all up to the paste's end as text, so that no line end in it sends a message.
func readPaste(in *bufio.Reader) Key {
	var text []byte
	tooLong := false
	for !bytes.HasSuffix(text, []byte(pasteEnds)) {
		b, err := in.ReadByte()
		if err != nil {
			return Key{}
		}
		if text = append(text, b); len(text) > MaxText+len(pasteEnds) {
			text, tooLong = append(text[:0], text[len(text)-len(pasteEnds):]...), true
		}
	}
	if tooLong {
		return Key{Action: TooLong}
	}
	pasted := strings.ToValidUTF8(string(text[:len(text)-len(pasteEnds)]), "\ufffd")
	return Key{Insert, strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(pasted)}
}
