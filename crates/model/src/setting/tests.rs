use super::*;

#[test]
fn every_name_and_default_reads_back_the_same() {
    assert!(Setting::all().is_sorted_by(|a, b| a < b));
    for setting in Setting::all() {
        assert_eq!(setting.to_string().to_uppercase().parse(), Ok(setting));
        let default = setting.default_value();
        assert_eq!(setting.parse(&setting.show(&default)), Ok(default), "{setting}");
    }
}
