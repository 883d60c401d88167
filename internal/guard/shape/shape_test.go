package shape

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestSecurityStripAndValidate(t *testing.T) {
	for in, want := range map[string]string{
		`"a\u0000b\u001B[2Jc\b\f"`: `"ab[2Jc"`,
		"\"a\x7fb\u009bc\"":        `"abc"`,
		`"\t\r\n\u000a é"`:         `"\t\r\n\u000a é"`,
		`"\\u0000 \\b"`:            `"\\u0000 \\b"`,
		`{"to\u0000Team":1}`:       `{"toTeam":1}`,
	} {
		if got, count := Strip([]byte(in)); string(got) != want || (count == 0) != (in == want) {
			t.Errorf("Strip(%s) = %s, %d", in, got, count)
		}
		if got, err := Validate([]byte(in + "\n")); err != nil || string(got) != in {
			t.Errorf("Validate(%s) = %s, %v", in, got, err)
		}
	}
	for _, in := range []string{``, `{`, `{} {}`, "\"\xff\""} {
		if _, err := Validate([]byte(in)); err == nil {
			t.Errorf("%q was accepted", in)
		}
	}
}

func TestSecurityKeysReadOneWay(t *testing.T) {
	for _, in := range []string{`{"a":1,"a":2}`, `{"toTeam":1,"TOTEAM":2}`, `{"a":1,"\u0061":2}`, `{"message":1,"meſſage":2}`, `[]`} {
		if _, err := Split([]byte(in)); err == nil {
			t.Errorf("%s was accepted", in)
		}
	}
	object, err := Split([]byte(`{"TOTEAM":"b","other":1}`))
	if err != nil || object.Exact("toTeam") == nil || object.Exact("other") != nil || object.Get("toTeam") != nil {
		t.Fatalf("a lone variant was not told from the real key: %v", err)
	}
}

func TestSecurityLimits(t *testing.T) {
	limits := Limits{Depth: 2, ArrayLength: 3, StringLength: 4}
	for in, want := range map[string]bool{
		`[[1]]`: true, `[[[]]]`: true, `[[[1]]]`: false, `{"a":{"b":{"c":1}}}`: false,
		`[1, 2, 3]`: true, `[1,2,3,4]`: false, `{"a":1,"b":2,"c":3,"d":4}`: true,
		`"éééé"`: true, `"\u0061bcd"`: true, `"abcde"`: false, `{"abcde":1}`: false,
	} {
		if err := Check([]byte(in), 0, limits); (err == nil) != want {
			t.Errorf("%s: %v", in, err)
		}
	}
}

// FuzzShape holds the scanner to what encoding/json reads.
func FuzzShape(f *testing.F) {
	for _, seed := range []string{`{"a":[1,{"b":"\"}"}], "c" : null}`, `["\u0000\ud83d\u0001\ude00",-1e3]`, ` "x" `, `{"":{"":[[],{}]}}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		doc, err := Validate(doc)
		if err != nil {
			return
		}
		doc, _ = Strip(doc)
		if !json.Valid(doc) {
			t.Fatalf("stripping broke it: %q", doc)
		}
		limits := Limits{Depth: 3, ArrayLength: 3, StringLength: 5}
		passed := Check(doc, 0, limits) == nil
		var value any
		if json.Unmarshal(doc, &value) != nil {
			return // a number too large for a float
		}
		walk(value, 0, func(v any, depth int) {
			text, _ := v.(string)
			items, _ := v.([]any)
			if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !strings.ContainsRune("\t\r\n", r) }) {
				t.Fatalf("a control character is left in %q", text)
			}
			if passed && (depth > limits.Depth || len(items) > limits.ArrayLength || utf8.RuneCountInString(text) > limits.StringLength) {
				t.Fatalf("%s passed the limits", doc)
			}
		})
		object, err := Split(doc)
		want, isObject := value.(map[string]any)
		if err != nil || !isObject {
			return
		}
		got := map[string]any{}
		for _, m := range object {
			var v any
			if err := json.Unmarshal(m.Value, &v); err != nil {
				t.Fatalf("the member %q is cut wrongly: %q", m.Key, m.Value)
			}
			got[m.Key] = v
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func walk(v any, depth int, visit func(any, int)) {
	visit(v, depth)
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			walk(item, depth+1, visit)
		}
	case map[string]any:
		for key, item := range v {
			visit(key, depth+1)
			walk(item, depth+1, visit)
		}
	}
}
