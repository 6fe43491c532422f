//! Languages, as settings, containers and file names spell them.

/// The languages that Whisper knows, each as Whisper's code (ISO 639-1, mostly), its English name,
/// and then its other codes (ISO 639-2, bibliographic and terminological).
const LANGUAGES: &str = "af afrikaans afr,am amharic amh,ar arabic ara,as assamese asm,az azerbaijani aze,\
    ba bashkir bak,be belarusian bel,bg bulgarian bul,bn bengali ben,bo tibetan tib bod,br breton bre,\
    bs bosnian bos,ca catalan cat,cs czech cze ces,cy welsh wel cym,da danish dan,de german ger deu,\
    el greek gre ell,en english eng,es spanish spa,et estonian est,eu basque baq eus,fa persian per fas,\
    fi finnish fin,fo faroese fao,fr french fre fra,gl galician glg,gu gujarati guj,ha hausa hau,\
    haw hawaiian,he hebrew heb,hi hindi hin,hr croatian hrv,ht haitian hat,hu hungarian hun,\
    hy armenian arm hye,id indonesian ind,is icelandic ice isl,it italian ita,ja japanese jpn,\
    jw javanese jv jav,ka georgian geo kat,kk kazakh kaz,km khmer khm,kn kannada kan,ko korean kor,\
    la latin lat,lb luxembourgish ltz,ln lingala lin,lo lao,lt lithuanian lit,lv latvian lav,\
    mg malagasy mlg,mi maori mao mri,mk macedonian mac mkd,ml malayalam mal,mn mongolian mon,\
    mr marathi mar,ms malay may msa,mt maltese mlt,my burmese bur mya,ne nepali nep,nl dutch dut nld,\
    nn nynorsk nno,no norwegian nor nb nob,oc occitan oci,pa punjabi pan,pl polish pol,ps pashto pus,\
    pt portuguese por,ro romanian rum ron,ru russian rus,sa sanskrit san,sd sindhi snd,si sinhala sin,\
    sk slovak slo slk,sl slovenian slv,sn shona sna,so somali som,sq albanian alb sqi,sr serbian srp,\
    su sundanese sun,sv swedish swe,sw swahili swa,ta tamil tam,te telugu tel,tg tajik tgk,th thai tha,\
    tk turkmen tuk,tl tagalog tgl fil,tr turkish tur,tt tatar tat,uk ukrainian ukr,ur urdu urd,\
    uz uzbek uzb,vi vietnamese vie,yi yiddish yid,yo yoruba yor,yue cantonese,zh chinese chi zho";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Language(&'static str);

impl Language {
    pub const ENGLISH: Self = Self("en");

    /// Reads `pl`, `pol`, `Polish` or `pt-BR`. A container's `und` is no language.
    pub fn parse(text: &str) -> Option<Self> {
        let wanted = text.trim().split(['-', '_']).next()?;
        let mut languages = LANGUAGES.split(',');
        let found = languages.find(|names| names.split(' ').any(|name| name.eq_ignore_ascii_case(wanted)))?;
        found.split(' ').next().map(Self)
    }

    pub fn code(self) -> &'static str {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_the_same_language() {
        let code = |text| Language::parse(text).map(Language::code);
        assert_eq!(["de", "ger", "DEU", "German", "de-AT"].map(code), [Some("de"); 5]);
        assert_eq!(["und", "", "forced"].map(code), [None; 3]);
    }
}
