package files

import (
	"bytes"
	"encoding/base64"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestOnlyWholeRasterImagesAreShown(t *testing.T) {
	var pngs, jpegs, gifs, wide bytes.Buffer
	picture := image.NewGray(image.Rect(0, 0, 30, 20))
	testbed.Must(t, png.Encode(&pngs, picture))
	testbed.Must(t, jpeg.Encode(&jpegs, picture, nil))
	testbed.Must(t, gif.Encode(&gifs, picture, nil))
	testbed.Must(t, png.Encode(&wide, image.NewGray(image.Rect(0, 0, maxImageSide+1, 1))))
	webp, _ := base64.StdEncoding.DecodeString("UklGRhoAAABXRUJQVlA4TA0AAAAvAAAAEAcQERGIiP4HAA==") // one pixel
	for kind, data := range map[string][]byte{"image/png": pngs.Bytes(), "image/jpeg": jpegs.Bytes(), "image/gif": gifs.Bytes(), "image/webp": webp} {
		if got := imageType(bytes.NewReader(data)); got != kind || !modelAccepts(kind, data) || modelAccepts(kind, data[:len(data)-3]) {
			t.Errorf("%s was taken for %q, or refused whole, or accepted torn", kind, got)
		}
	}
	if modelAccepts("image/png", wide.Bytes()) || imageType(strings.NewReader(`<svg xmlns="http://www.w3.org/2000/svg"/>`)) != "" {
		t.Error("an image that is too wide, or an SVG, was accepted")
	}
}
